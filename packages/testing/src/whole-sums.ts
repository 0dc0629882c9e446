// A quantised layer on whole numbers, whose result is exact in 8 bits and in float32 alike.
import { linear } from '@langevin/backend';
import { bytesOf, FrozenTensor } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';
import { assertClose, drain } from './check.js';

/** No register tile divides these, and the blocks take more than one pass. */
const [ROWS, BLOCKS, OUTPUTS] = [15, 35, 53];
const INPUTS = 32 * BLOCKS;
const FLOAT16_ONE_AND_TWO = [0x3c00, 0x4000];

const scrambled = (index: number, range: number): number =>
  ((Math.imul(index + 1, 0x9e3779b1) >>> 12) % (2 * range + 1)) - range;

/** Each block starts with ±127 and 0, and so has a scale of 1 or 2. The first have the largest pairs allowed. */
function inputAt(row: number, input: number): number {
  const unit = (row % 2 ? -1 : 1) * (1 + ((row + (input >> 5)) % 2));
  if (input % 32 < 2) return input % 2 ? 0 : 127 * unit;
  return unit * (input < 64 ? 63 + (input % 2) : scrambled(row * INPUTS + input, 63));
}

const byteAt = (output: number, input: number): number =>
  input < 64 ? (output % 2 ? -128 : 127) : scrambled(-2 - output * INPUTS - input, 127);

/** Throws unless the active backend gives every sum exactly. */
export async function checkWholeSums(): Promise<void> {
  const blocks = new DataView(new ArrayBuffer(34 * BLOCKS * OUTPUTS));
  const x = Float32Array.from({ length: ROWS * INPUTS }, (_, at) =>
    inputAt(Math.floor(at / INPUTS), at % INPUTS),
  );
  const sums = new Array<number>(ROWS * OUTPUTS).fill(0);
  for (let output = 0; output < OUTPUTS; output++) {
    for (let input = 0; input < INPUTS; input++) {
      const block = output * BLOCKS + (input >> 5);
      const doubling = block % 3 === 0 ? 1 : 0;
      blocks.setUint16(34 * block, FLOAT16_ONE_AND_TWO[doubling], true);
      blocks.setInt8(34 * block + 2 + (input % 32), byteAt(output, input));
      for (let row = 0; row < ROWS; row++)
        sums[row * OUTPUTS + output] += x[row * INPUTS + input] * byteAt(output, input) * 2 ** doubling;
    }
  }
  const weight = new FrozenTensor({
    shape: [INPUTS, OUTPUTS],
    format: 'q8_0',
    bytes: bytesOf(blocks),
    outputsFirst: true,
  });
  weight.retain();
  try {
    const actual = await drain(tf.tidy(() => [linear(tf.tensor(x, [ROWS, INPUTS]), weight.read())]));
    assertClose('A quantised layer', actual, [{ shape: [ROWS, OUTPUTS], dtype: 'float32', values: sums }], 0);
  } finally {
    weight.release();
  }
}

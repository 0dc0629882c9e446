// A stored weight stays on the device in 16 bits, unless its file has 32, and is widened for each use.
import {
  decodeKernel,
  type FormatName,
  readBlocks,
  readStored,
  type StoredWeight,
} from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Handle } from '../binding.js';
import type { Eager } from '../eager.js';
import { implement } from './implement.js';

/** The most values of a weight that the host holds at a time. They fill whole blocks of every format. */
const PIECE = 2 ** 22;
/** From here on a value rounds to float16's infinity. */
const FLOAT16_OVERFLOW = 65520;

const isHalf = (format: FormatName): format is 'float16' | 'bfloat16' =>
  format === 'float16' || format === 'bfloat16';

/** Without the weight's scale, so that fp8 is exact in float16. */
function uploadPiece(weight: StoredWeight, first: number, count: number, eager: Eager): Handle {
  const { format, shape } = weight;
  if (isHalf(format)) {
    // The binding takes no 16-bit arrays, so pairs travel as the bits of a float32.
    const pairs = new Float32Array(Math.ceil(count / 2));
    new Uint8Array(pairs.buffer).set(readBlocks(weight, first, count));
    const halves = eager.run('Bitcast', [eager.floats(pairs)], { type: { dtype: format } });
    return eager.run('Slice', [eager.reshape(halves, [-1]), eager.ints([0]), eager.ints([count])]);
  }
  const values = readStored({ ...weight, scale: 1 }, first, count);
  if (format === 'float32') return eager.floats(values);
  for (const value of values) {
    if (Math.abs(value) >= FLOAT16_OVERFLOW && Number.isFinite(value))
      throw new InputError(
        `A ${format} weight of shape [${shape}] holds ${value}, which is too large for this backend's float16. Use another backend, or a file in bfloat16.`,
      );
  }
  return eager.cast(eager.floats(values), 'float16');
}

function upload(weight: StoredWeight, eager: Eager): Handle {
  const { shape, format, outputsFirst } = weight;
  const dtype = format === 'float32' || isHalf(format) ? format : 'float16';
  const size = tf.util.sizeFromShape([...shape]);
  const [values] = eager.tidy(() => {
    const pieces = Array.from(
      { length: Math.max(1, Math.ceil(size / PIECE)) },
      (_, piece) =>
        eager.tidy(() => [
          uploadPiece(weight, piece * PIECE, Math.min(PIECE, size - piece * PIECE), eager),
        ])[0],
    );
    return [
      pieces.length > 1
        ? eager.run('ConcatV2', [...pieces, eager.ints(0)], { N: pieces.length, T: { dtype } })
        : pieces[0],
    ];
  });
  if (!outputsFirst) return eager.reshape(values, shape);
  const stored = eager.reshape(values, [...shape.slice(-2).reverse(), -1]);
  return eager.reshape(eager.run('Transpose', [stored, eager.ints([2, 1, 0])]), shape);
}

export const decode = implement(decodeKernel, (_, { weight, resident }, eager) => {
  const [held] = resident(() => [eager.tensor(() => upload(weight, eager))]);
  const { scale = 1 } = weight;
  return eager.tensor(() => {
    const values = eager.cast(held, 'float32');
    return scale === 1 ? values : eager.run('Mul', [values, eager.float(scale)]);
  });
});

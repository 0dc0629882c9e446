import { isQuantized, type StoredWeight } from '@langevin/backend/internal';
import type * as tf from '@tensorflow/tfjs-core';
import type { OpCall } from '../op-call.js';
import { type Addends, columnsOf } from './addends.js';
import { lastAxis, rowsOf, sizeOf } from './axes.js';
import { eachChunk, outputsPerChunk } from './stored.js';
import { blocksOf, overProducts, overRows, productBlocks } from './tasks.js';

// In step with assembly/byte-product.ts.
const INPUT_BLOCK_WORDS = 10;
const WEIGHT_BLOCK_WORDS = 9;

/** Whole register tiles, whose inputs stay in the second-level cache. */
const ROW_LIMIT = 192;
const COLUMN_LIMIT = 512;

/** Whether the weight is a quantised linear layer's, with no block that crosses from one output to the next. */
export const multipliesInBytes = ({ format, shape, outputsFirst }: StoredWeight): boolean =>
  isQuantized(format) &&
  !!outputsFirst &&
  sizeOf(shape.slice(0, -2)) === 1 &&
  (shape.at(-2) as number) % 32 === 0;

/** Writes x·weight + bias + residual to y, with x rounded to 8 bits in blocks of 32. */
export function quantizedLinear(
  call: OpCall,
  y: tf.TensorInfo,
  x: tf.Tensor,
  weight: StoredWeight,
  addends: Addends,
): void {
  const [rows, blocks] = [rowsOf(x), lastAxis(x) / 32];
  const a = call.temporary(rows * blocks * INPUT_BLOCK_WORDS);
  call.run('quantizeInputs', overRows(rows * blocks, 32), a, call.address(x));
  const chunk = outputsPerChunk(call, weight, blocks * WEIGHT_BLOCK_WORDS, rows);
  const b = call.temporary(chunk * blocks * WEIGHT_BLOCK_WORDS);
  eachChunk(call, weight, 32 * blocks, chunk, {
    decode: (source, count) =>
      call.run('decodeBytePanels', overRows(blocksOf(count, 16), 512 * blocks), b, count, blocks, ...source),
    use(first, count) {
      const { rowBlock, columnBlock, items } = productBlocks(
        rows,
        count,
        ROW_LIMIT,
        COLUMN_LIMIT,
        call.threads,
      );
      const tasks = overProducts(items, rowBlock * columnBlock * 32 * blocks);
      const target = columnsOf(call, y, addends, first);
      call.run('quantizedProduct', tasks, ...target, a, b, rows, count, blocks, rowBlock, columnBlock);
    },
  });
}

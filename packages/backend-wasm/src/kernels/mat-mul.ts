import * as tf from '@tensorflow/tfjs-core';
import { implementStock } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { lastAxis, sizeOf } from './axes.js';
import { COLUMN_LIMIT, ROW_LIMIT } from './linear.js';
import { blocksOf, overProducts, productBlocks } from './tasks.js';
import { broadcastStrides, viewOf } from './view.js';

/** The rows and columns of each matrix of x, as a product sees them. */
function sidesOf({ shape }: tf.Tensor, isTransposed: boolean): number[] {
  return isTransposed ? shape.slice(-2).reverse() : shape.slice(-2);
}

/** The address of x, where each matrix of the batch starts, and the distances between rows and between columns. */
function locate(
  call: OpCall,
  x: tf.Tensor,
  isTransposed: boolean,
  batch: number[],
): [number, number, number, number] {
  const view = viewOf(call, batch, broadcastStrides(x.shape, batch.length + 2));
  return isTransposed ? [call.address(x), view, 1, lastAxis(x)] : [call.address(x), view, lastAxis(x), 1];
}

function matMul(
  call: OpCall,
  { a, b }: Record<'a' | 'b', tf.Tensor>,
  { transposeA, transposeB }: tf.BatchMatMulAttrs,
): tf.TensorInfo | undefined {
  if ([a, b].some(({ dtype, rank, size }) => dtype !== 'float32' || rank < 2 || size === 0)) return undefined;
  const [[rowsOfEach, depth], [depthOfB, columns]] = [sidesOf(a, transposeA), sidesOf(b, transposeB)];
  // tfjs's own kernel has the message for this.
  if (depth !== depthOfB) return undefined;
  const batch = tf.backend_util.assertAndGetBroadcastShape(a.shape.slice(0, -2), b.shape.slice(0, -2));
  const y = call.output([...batch, rowsOfEach, columns]);
  // A batch against one B is one tall product, which packs B less often.
  const isTall = !transposeA && b.size === depth * columns;
  const [matrices, rows] = isTall ? [1, sizeOf(batch) * rowsOfEach] : [sizeOf(batch), rowsOfEach];
  const threads = blocksOf(call.threads, matrices);
  const { rowBlock, columnBlock, items } = productBlocks(rows, columns, ROW_LIMIT, COLUMN_LIMIT, threads);
  call.run(
    'batchedProduct',
    overProducts(matrices * items, rowBlock * columnBlock * depth),
    call.address(y),
    ...locate(call, a, transposeA, batch),
    ...locate(call, b, transposeB, batch),
    rows,
    columns,
    depth,
    rowBlock,
    columnBlock,
  );
  return y;
}

export const matMulKernels: tf.KernelConfig[] = [implementStock(tf.BatchMatMul, matMul)];

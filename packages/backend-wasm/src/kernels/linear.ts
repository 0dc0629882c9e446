import {
  linearInputGradientKernel,
  linearKernel,
  linearWeightGradientKernel,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { lastAxis, rowsOf, withLastAxis } from './axes.js';
import { sumParts } from './sum.js';
import { blocksOf, overProducts, partLength, productBlocks } from './tasks.js';

/** An address, and the distances between rows and between columns. */
type Matrix = readonly [address: number, stride: number, step: number];

/** A block of rows stays in the second-level cache while the columns pass. */
export const ROW_LIMIT = 256;
/** As many rows of a transposed operand as assembly/multiply.ts packs. */
export const TRANSPOSED_ROW_LIMIT = 128;
export const COLUMN_LIMIT = 256;

function product(
  call: OpCall,
  shape: number[],
  a: Matrix,
  b: Matrix,
  depth: number,
  bias = 0,
  residual = 0,
): tf.TensorInfo {
  const y = call.output(shape);
  const [rows, columns] = [rowsOf(y), lastAxis(y)];
  const { rowBlock, columnBlock, items } = productBlocks(
    rows,
    columns,
    ROW_LIMIT,
    COLUMN_LIMIT,
    call.threads,
  );
  const tasks = overProducts(items, rowBlock * columnBlock * depth);
  call.run(
    'matrixProduct',
    tasks,
    call.address(y),
    bias,
    residual,
    ...a,
    ...b,
    rows,
    columns,
    depth,
    rowBlock,
    columnBlock,
    depth,
  );
  return y;
}

// In these three, the weight's last two axes are [in, out], so that they serve 1×1 convolutions too.

export function linear(
  call: OpCall,
  { x, weight, bias, residual }: { x: tf.Tensor; weight: tf.Tensor; bias?: tf.Tensor; residual?: tf.Tensor },
): tf.TensorInfo {
  const [inputs, outputs] = [lastAxis(x), lastAxis(weight)];
  const a: Matrix = [call.address(x), inputs, 1];
  const b: Matrix = [call.address(weight), outputs, 1];
  return product(call, withLastAxis(x, outputs), a, b, inputs, call.address(bias), call.address(residual));
}

export function linearInputGradient(
  call: OpCall,
  { dy, weight }: Record<'dy' | 'weight', tf.Tensor>,
): tf.TensorInfo {
  const [inputs, outputs] = [rowsOf(weight), lastAxis(weight)];
  const a: Matrix = [call.address(dy), outputs, 1];
  const b: Matrix = [call.address(weight), 1, outputs];
  return product(call, withLastAxis(dy, inputs), a, b, outputs);
}

export function linearWeightGradient(
  call: OpCall,
  { x, dy }: Record<'x' | 'dy', tf.Tensor>,
  shape: number[],
): tf.TensorInfo {
  const [inputs, outputs, depth] = [lastAxis(x), lastAxis(dy), rowsOf(x)];
  const dWeight = call.output(shape);
  const blocksFor = (threads: number): ReturnType<typeof productBlocks> =>
    productBlocks(inputs, outputs, TRANSPOSED_ROW_LIMIT, COLUMN_LIMIT, threads);
  // The parts of the sum depend on the shapes alone, and the blocks make up for too few.
  const partDepth = partLength(depth, blocksFor(1).items, 128);
  const { rowBlock, columnBlock, items } = blocksFor(blocksOf(call.threads, blocksOf(depth, partDepth)));
  const a: Matrix = [call.address(x), 1, inputs];
  const b: Matrix = [call.address(dy), outputs, 1];
  sumParts(call, call.address(dWeight), blocksOf(depth, partDepth), inputs * outputs, (to, parts) => {
    const tasks = overProducts(parts * items, rowBlock * columnBlock * partDepth);
    call.run(
      'matrixProduct',
      tasks,
      to,
      0,
      0,
      ...a,
      ...b,
      inputs,
      outputs,
      depth,
      rowBlock,
      columnBlock,
      partDepth,
    );
  });
  return dWeight;
}

export const linearKernels: tf.KernelConfig[] = [
  implement(linearKernel, linear),
  implement(linearInputGradientKernel, linearInputGradient),
  implement(linearWeightGradientKernel, (call, inputs) =>
    linearWeightGradient(call, inputs, [lastAxis(inputs.x), lastAxis(inputs.dy)]),
  ),
];

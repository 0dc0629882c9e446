import {
  linearInputGradientKernel,
  linearKernel,
  linearWeightGradientKernel,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { type Addends, columnsOf } from './addends.js';
import { lastAxis, rowsOf, withLastAxis } from './axes.js';
import { multipliesInBytes, quantizedLinear } from './quantized-linear.js';
import { eachPanels, eachRows, storedRows } from './stored.js';
import { sumParts } from './sum.js';
import { blocksOf, overProducts, PANEL, partLength, productBlocks } from './tasks.js';

/** An address, and the distances between rows and between columns. */
type Matrix = readonly [address: number, stride: number, step: number];
/** The step of a matrix that is in panels. Its stride is then the distance between them. */
const IN_PANELS = 0;

/** As many rows as assembly/multiply.ts packs. They stay in the second-level cache while the columns pass. */
export const ROW_LIMIT = 256;
export const COLUMN_LIMIT = 512;

/** Writes a·b + bias + residual to `count` columns of y, from `first` on. */
function product(
  call: OpCall,
  y: tf.TensorInfo,
  a: Matrix,
  b: Matrix,
  depth: number,
  addends: Addends = {},
  first = 0,
  count = lastAxis(y),
): void {
  const { rowBlock, columnBlock, items } = productBlocks(
    rowsOf(y),
    count,
    ROW_LIMIT,
    COLUMN_LIMIT,
    call.threads,
  );
  const tasks = overProducts(items, rowBlock * columnBlock * depth);
  const target = columnsOf(call, y, addends, first);
  call.run(
    'matrixProduct',
    tasks,
    ...target,
    ...a,
    ...b,
    rowsOf(y),
    count,
    depth,
    rowBlock,
    columnBlock,
    depth,
  );
}

// In these three, the weight's last two axes are [in, out], so that they serve 1×1 convolutions too.

export function linear(call: OpCall, inputs: { x: tf.Tensor; weight: tf.Tensor } & Addends): tf.TensorInfo {
  const { x, weight } = inputs;
  const [depth, outputs] = [lastAxis(x), lastAxis(weight)];
  const y = call.output(withLastAxis(x, outputs));
  const stored = storedRows(call, weight);
  const a: Matrix = [call.address(x), depth, 1];
  if (!stored) product(call, y, a, [call.address(weight), outputs, 1], depth, inputs);
  else if (multipliesInBytes(stored)) quantizedLinear(call, y, x, stored, inputs);
  else
    eachPanels(call, stored, rowsOf(x), (panels, first, count) =>
      product(call, y, a, [panels, PANEL * depth, IN_PANELS], depth, inputs, first, count),
    );
  return y;
}

export function linearInputGradient(
  call: OpCall,
  { dy, weight }: Record<'dy' | 'weight', tf.Tensor>,
): tf.TensorInfo {
  const [inputs, outputs] = [rowsOf(weight), lastAxis(weight)];
  const dx = call.output(withLastAxis(dy, inputs));
  const stored = storedRows(call, weight);
  if (!stored) product(call, dx, [call.address(dy), outputs, 1], [call.address(weight), 1, outputs], outputs);
  else
    eachRows(call, stored, (rows, first, count) => {
      const sum = first > 0 ? { residual: dx } : {};
      product(call, dx, [call.address(dy) + 4 * first, outputs, 1], [rows, inputs, 1], count, sum);
    });
  return dx;
}

export function linearWeightGradient(
  call: OpCall,
  { x, dy }: Record<'x' | 'dy', tf.Tensor>,
  shape: number[],
): tf.TensorInfo {
  const [inputs, outputs, depth] = [lastAxis(x), lastAxis(dy), rowsOf(x)];
  const dWeight = call.output(shape);
  const blocksFor = (threads: number): ReturnType<typeof productBlocks> =>
    productBlocks(inputs, outputs, ROW_LIMIT, COLUMN_LIMIT, threads);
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
      outputs,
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

import { sumOfSquaresKernel, sumRowsKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { lastAxis, rowsOf, rowsPerSample } from './axes.js';
import { FOLDS, foldColumns, PART_FLOATS } from './fold.js';
import { blocksOf, overRows } from './tasks.js';

/** Has `compute` write `parts` partial results of `size` floats, and leaves their sum at `y`. */
export function sumParts(
  call: OpCall,
  y: number,
  parts: number,
  size: number,
  compute: (to: number, parts: number) => void,
): void {
  const to = parts === 1 ? y : call.temporary(parts * size);
  compute(to, parts);
  if (parts !== 1) foldColumns(call, FOLDS.sum, y, to, [1, parts, size]);
}

export const sumKernels: tf.KernelConfig[] = [
  implement(sumRowsKernel, (call, { x }, { perSample }) => {
    const columns = lastAxis(x);
    const y = call.output(perSample ? [x.shape[0], columns] : [columns]);
    const [to, from, rows] = [call.address(y), call.address(x), rowsPerSample(x)];
    if (perSample) foldColumns(call, FOLDS.sum, to, from, [x.shape[0], rows, columns], Math.max(1, rows));
    else foldColumns(call, FOLDS.sum, to, from, [1, rowsOf(x), columns]);
    return y;
  }),
  implement(sumOfSquaresKernel, (call, { x }) => {
    const y = call.output([]);
    const partSize = PART_FLOATS / 4;
    sumParts(call, call.address(y), blocksOf(x.size, partSize), 1, (to, parts) =>
      call.run('sumOfSquares', overRows(parts, partSize), to, call.address(x), x.size, partSize),
    );
    return y;
  }),
];

import { sumOfSquaresKernel, sumRowsKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import type { Call } from '../call.js';
import { implement } from '../implement.js';
import { lastAxis, rowsOf, rowsPerSample } from './axes.js';
import { blocksOf, evenBlock, overRows } from './work.js';

const PART_FLOATS = 16384;
const COLUMN_LIMIT = 1024;

function sumEachPart(
  call: Call,
  y: number,
  x: number,
  parts: number,
  rows: number,
  columns: number,
  partRows: number,
): void {
  const columnBlock = evenBlock(columns, COLUMN_LIMIT, 16);
  const work = overRows(parts * blocksOf(columns, columnBlock), partRows * columnBlock);
  call.run('sumRows', work, y, x, rows, columns, partRows, columnBlock);
}

/** Sums a matrix at `x` to one row at `y`. */
export function sumRows(call: Call, y: number, x: number, rows: number, columns: number): void {
  const partRows = Math.max(64, blocksOf(PART_FLOATS, columns));
  sumParts(call, y, Math.max(1, blocksOf(rows, partRows)), columns, (to, parts) =>
    sumEachPart(call, to, x, parts, rows, columns, partRows),
  );
}

/** Has `compute` write `parts` partial results of `size` floats, and leaves their sum at `y`. */
export function sumParts(
  call: Call,
  y: number,
  parts: number,
  size: number,
  compute: (to: number, parts: number) => void,
): void {
  const to = parts === 1 ? y : call.temporary(parts * size);
  compute(to, parts);
  if (parts !== 1) sumRows(call, y, to, parts, size);
}

export const sumKernels: tf.KernelConfig[] = [
  implement(sumRowsKernel, (call, { x }, { perSample }) => {
    const columns = lastAxis(x);
    const y = call.output(perSample ? [x.shape[0], columns] : [columns]);
    if (perSample)
      sumEachPart(call, call.address(y), call.address(x), x.shape[0], rowsOf(x), columns, rowsPerSample(x));
    else sumRows(call, call.address(y), call.address(x), rowsOf(x), columns);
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

import { sumRowsKernel } from '@langevin/backend/kernels';
import { lastAxis, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { sumPlainColumns } from '../wgsl/column-sums.js';

export const sumRowsKernels = [
  implement(sumRowsKernel, (call, { x }, { perSample }) => {
    const [blocks, columns] = [perSample ? x.shape[0] : 1, lastAxis(x)];
    const total = call.allocate(perSample ? [blocks, columns] : [columns]);
    sumPlainColumns(call, { blocks, rows: x.size / sizeOf(total), columns }, total, x);
    return total;
  }),
];

import { embeddingGradientKernel, embeddingKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { lastAxis } from './axes.js';
import { overRows } from './tasks.js';

export const embeddingKernels: tf.KernelConfig[] = [
  implement(embeddingKernel, (call, { table }, { rows }) => {
    const width = lastAxis(table);
    const y = call.output([rows.length, width]);
    call.run(
      'embedding',
      overRows(rows.length, width),
      call.address(y),
      call.address(table),
      call.integers(rows),
      width,
    );
    return y;
  }),
  implement(embeddingGradientKernel, (call, { dy }, { rows, tableRows }) => {
    const width = lastAxis(dy);
    const dTable = call.output([tableRows, width]);
    call.run(
      'embeddingGradient',
      overRows(tableRows, width),
      call.address(dTable),
      call.address(dy),
      call.integers(rows),
      rows.length,
      width,
    );
    return dTable;
  }),
];

import { rmsNormGradientKernel, rmsNormKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { PART_FLOATS } from './fold.js';
import { sumParts } from './sum.js';
import { blocksOf, overRows } from './tasks.js';

export const rmsNormKernels: tf.KernelConfig[] = [
  implement(rmsNormKernel, (call, { x, weight }, { epsilon }) => {
    const width = weight.size;
    const y = call.output(x.shape);
    call.run(
      'rmsNorm',
      overRows(x.size / width, width),
      call.address(y),
      call.address(x),
      call.address(weight),
      width,
      epsilon,
    );
    return y;
  }),
  implement(rmsNormGradientKernel, (call, { x, weight, dy }, { epsilon }) => {
    const width = weight.size;
    const rows = x.size / width;
    const partRows = Math.max(16, blocksOf(PART_FLOATS, width));
    const [dx, dWeight] = [x, weight].map(({ shape }) => call.output(shape));
    sumParts(call, call.address(dWeight), blocksOf(rows, partRows), width, (to, parts) =>
      call.run(
        'rmsNormGradient',
        overRows(parts, partRows * width),
        call.address(dx),
        to,
        call.address(x),
        call.address(weight),
        call.address(dy),
        rows,
        width,
        partRows,
        epsilon,
      ),
    );
    return [dx, dWeight];
  }),
];

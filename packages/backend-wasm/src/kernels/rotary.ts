import { rotaryKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { lastAxis, rowsOf } from './axes.js';
import { overRows } from './tasks.js';

export const rotaryKernels: tf.KernelConfig[] = [
  implement(rotaryKernel, (call, { x, cos, sin }, { pairs, inverse }) => {
    const y = call.output(x.shape);
    call.run(
      'rotary',
      overRows(rowsOf(x), lastAxis(x)),
      call.address(y),
      call.address(x),
      call.address(cos),
      call.address(sin),
      rowsOf(cos),
      lastAxis(x),
      lastAxis(cos),
      Number(pairs === 'halves'),
      inverse ? -1 : 1,
    );
    return y;
  }),
];

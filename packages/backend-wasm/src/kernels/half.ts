import { narrowKernel, widenKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement, implementStock } from '../implement.js';
import { sizeOf } from './axes.js';
import { overEntries } from './tasks.js';

export const halfKernels: tf.KernelConfig[] = [
  implement(narrowKernel, (call, { x }, { dtype }) => {
    const packed = call.output([Math.ceil(x.size / 2)], 'int32');
    call.run(
      'narrow',
      overEntries(x.size),
      call.address(packed),
      call.address(x),
      Number(dtype === 'bfloat16'),
    );
    return packed;
  }),
  // The one kernel of the op set whose input is not float32.
  implementStock<{ packed: tf.Tensor }, Parameters<typeof widenKernel>[1]>(
    widenKernel.kernelName,
    (call, { packed }, { dtype, shape }) => {
      const y = call.output(shape);
      call.run(
        'widen',
        overEntries(sizeOf(shape)),
        call.address(y),
        call.address(packed),
        Number(dtype === 'bfloat16'),
      );
      return y;
    },
  ),
];

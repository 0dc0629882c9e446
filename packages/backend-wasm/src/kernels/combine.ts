import { combineKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { overEntries } from './tasks.js';

export const combineKernels: tf.KernelConfig[] = [
  implement(combineKernel, (call, inputs, { coefficients }) => {
    const { shape, size } = inputs[0];
    const samples = coefficients.every((factor) => typeof factor === 'number') ? 1 : shape[0];
    const factors = coefficients.flatMap((factor) =>
      typeof factor === 'number' ? new Array<number>(samples).fill(factor) : factor,
    );
    const addresses = coefficients.map((_, term) => call.address(inputs[term]));
    const y = call.output(shape);
    call.run(
      'combine',
      overEntries(size),
      call.address(y),
      call.integers(addresses),
      call.floats(factors),
      addresses.length,
      samples,
      size / samples,
    );
    return y;
  }),
];

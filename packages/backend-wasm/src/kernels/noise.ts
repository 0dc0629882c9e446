import { dropoutKernel, normalNoiseKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import type { Tasks } from '../runner.js';
import { sizeOf } from './axes.js';
import { blocksOf, overRows } from './tasks.js';

/** An item is eight numbers, which cost about as much as streaming 64. */
const overDraws = (samples: number, size: number): Tasks => overRows(samples * blocksOf(size, 8), 64);

export const noiseKernels: tf.KernelConfig[] = [
  implement(normalNoiseKernel, (call, _, { keys, shape }) => {
    const size = sizeOf(shape.slice(1));
    const y = call.output(shape);
    call.run('normalNoise', overDraws(keys.length, size), call.address(y), call.integers(keys.flat()), size);
    return y;
  }),
  implement(dropoutKernel, (call, { x }, { keys, rate }) => {
    const size = sizeOf(x.shape.slice(1));
    const y = call.output(x.shape);
    call.run(
      'dropout',
      overDraws(keys.length, size),
      call.address(y),
      call.address(x),
      call.integers(keys.flat()),
      size,
      rate,
      1 / (1 - rate),
    );
    return y;
  }),
];

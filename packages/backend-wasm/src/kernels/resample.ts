import { sumPoolKernel, upsampleKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { blocksOf, overRows } from './work.js';

export const resampleKernels: tf.KernelConfig[] = [
  implement(upsampleKernel, (call, { x }, size) => {
    const [batch, height, width, channels] = x.shape as number[];
    const y = call.output([batch, size.height, size.width, channels]);
    const work = overRows(batch * size.height, size.width * channels);
    call.run(
      'upsample',
      work,
      call.address(y),
      call.address(x),
      height,
      width,
      channels,
      size.height,
      size.width,
    );
    return y;
  }),
  implement(sumPoolKernel, (call, { x }, { scale }) => {
    const [batch, height, width, channels] = x.shape as number[];
    const y = call.output([batch, blocksOf(height, 2), blocksOf(width, 2), channels]);
    const work = overRows(batch * y.shape[1], 2 * width * channels);
    call.run('sumPool', work, call.address(y), call.address(x), height, width, channels, scale);
    return y;
  }),
];

import { sumPoolKernel, upsampleKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { implement, implementStock } from '../implement.js';
import { blocksOf, overRows } from './tasks.js';

export const resampleKernels: tf.KernelConfig[] = [
  implement(upsampleKernel, (call, { x }, size) => {
    const [batch, height, width, channels] = x.shape as number[];
    const y = call.output([batch, size.height, size.width, channels]);
    const tasks = overRows(batch * size.height, size.width * channels);
    call.run(
      'upsample',
      tasks,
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
    const tasks = overRows(batch * y.shape[1], 2 * width * channels);
    call.run('sumPool', tasks, call.address(y), call.address(x), height, width, channels, scale);
    return y;
  }),
  implementStock<{ images: tf.TensorInfo }, tf.ResizeBilinearAttrs>(
    tf.ResizeBilinear,
    (call, { images }, { size, alignCorners, halfPixelCenters }) => {
      if (images.dtype !== 'float32' || images.shape.includes(0)) return undefined;
      const [batch, height, width, channels] = images.shape;
      const y = call.output([batch, ...size, channels]);
      const ratio = (from: number, to: number): number =>
        alignCorners && to > 1 ? (from - 1) / (to - 1) : from / to;
      call.run(
        'resizeBilinear',
        overRows(batch * size[0], 4 * size[1] * channels),
        call.address(y),
        call.address(images),
        height,
        width,
        channels,
        ...size,
        ratio(height, size[0]),
        ratio(width, size[1]),
        halfPixelCenters ? 0.5 : 0,
      );
      return y;
    },
  ),
];

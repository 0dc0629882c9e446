import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { asRows, lastAxis } from '../shapes.js';

/** Sums [batch, …, channels] to [channels], or to [batch, channels] with `perSample`. */
export const sumRowsKernel = defineKernel(
  'SumRows',
  ({ x }: { x: tf.Tensor }, { perSample }: { perSample: boolean }) =>
    perSample ? tf.sum(tf.reshape(x, [x.shape[0], -1, lastAxis(x)]), 1) : tf.sum(asRows(x), 0),
);

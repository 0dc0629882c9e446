// A dilated convolution is a plain one whose filter has zeros between its taps.
import * as tf from '@tensorflow/tfjs-core';
import { amendment, runKernel } from './correction.js';

/** Puts `rate − 1` zeros between the entries of an axis. */
function spread(filter: tf.Tensor, rate: number, axis: number): tf.Tensor {
  if (rate === 1) return filter;
  const taps = tf.unstack(filter, axis);
  const gap = new Array<tf.Tensor>(rate - 1).fill(tf.zerosLike(taps[0]));
  return tf.stack(
    taps.flatMap((tap, index) => (index === 0 ? [tap] : [...gap, tap])),
    axis,
  );
}

/** Unlike tfjs's, it also passes dimRoundingMode on. */
function convolutionGradient(kernelName: string, inputKernel: string, filterKernel: string): tf.GradConfig {
  return amendment<tf.Conv2DAttrs>(kernelName, (dy, [x, filter], attributes) => {
    const dilations = attributes.dilations ?? 1;
    const rates = typeof dilations === 'number' ? [dilations, dilations] : dilations;
    const dense = rates.reduce(spread, filter);
    const plain = { ...attributes, dilations: [1, 1] };
    return {
      x: () => runKernel(inputKernel, { dy, filter: dense }, { ...plain, inputShape: x.shape }),
      filter: () => {
        const gradient = runKernel(filterKernel, { x, dy }, { ...plain, filterShape: dense.shape });
        return dense === filter
          ? gradient
          : tf.stridedSlice(gradient, [0, 0, 0, 0], dense.shape, [...rates, 1, 1]);
      },
    };
  });
}

export const convolutionGradients = (): tf.GradConfig[] => [
  convolutionGradient(tf.Conv2D, tf.Conv2DBackpropInput, tf.Conv2DBackpropFilter),
  convolutionGradient(
    tf.DepthwiseConv2dNative,
    tf.DepthwiseConv2dNativeBackpropInput,
    tf.DepthwiseConv2dNativeBackpropFilter,
  ),
];

// TensorFlow pads inside its convolutions, which saves the portable versions' padded copies.
import {
  type ConvGeometry,
  conv2dInputGradientKernel,
  conv2dKernel,
  conv2dWeightGradientKernel,
} from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { implement } from './implement.js';

function convAttributes({ stride, padding }: ConvGeometry): Record<string, string | number[]> {
  return {
    strides: [1, stride, stride, 1],
    padding: 'EXPLICIT',
    explicit_paddings: [0, 0, ...padding, ...padding, 0, 0],
  };
}

export const conv2d = implement(conv2dKernel, ({ x, weight, bias, shift, residual }, geometry, eager) => {
  let y = eager.tensor(() => eager.run('Conv2D', [x, weight], convAttributes(geometry)));
  // The two small addends are summed first, so that the images are passed over once.
  if (shift) y = tf.add(y, tf.reshape(bias ? tf.add(shift, bias) : shift, [x.shape[0], 1, 1, -1]));
  else if (bias) y = eager.tensor(() => eager.run('BiasAdd', [y, bias]));
  return residual ? tf.add(y, residual) : y;
});

export const conv2dInputGradient = implement(conv2dInputGradientKernel, ({ dy, weight }, geometry, eager) =>
  eager.tensor(() =>
    eager.run('Conv2DBackpropInput', [eager.ints(geometry.inputShape), weight, dy], convAttributes(geometry)),
  ),
);

export const conv2dWeightGradient = implement(conv2dWeightGradientKernel, ({ x, dy }, geometry, eager) =>
  eager.tensor(() =>
    eager.run('Conv2DBackpropFilter', [x, eager.ints(geometry.weightShape), dy], convAttributes(geometry)),
  ),
);

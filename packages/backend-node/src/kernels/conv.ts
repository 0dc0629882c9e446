// TensorFlow pads inside its convolutions, which saves the portable versions' padded copies.
import * as kernels from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import type { Body } from '../functions.js';
import { implementAsFunction } from './implement.js';

function convAttributes({
  stride,
  padding,
  columnPadding = padding,
}: kernels.WindowGeometry): Record<string, string | number[]> {
  return {
    strides: [1, stride, stride, 1],
    padding: 'EXPLICIT',
    explicit_paddings: [0, 0, ...padding, ...columnPadding, 0, 0],
  };
}

/** On a CPU, TensorFlow's gradients take no dilation, so that is left to the portable version. */
function undilated<Inputs extends Record<string, tf.Tensor | undefined>>(
  kernel: kernels.Kernel<Inputs, kernels.WindowGeometry, tf.Tensor>,
  op: Body<Inputs, kernels.WindowGeometry, tf.Tensor>,
): tf.KernelConfig {
  return implementAsFunction(kernel, 'graph', (inputs, geometry, eager) =>
    (geometry.dilation ?? 1) > 1 ? kernel.portable(inputs, geometry) : op(inputs, geometry, eager),
  );
}

/** TensorFlow's depthwise weight ends in an axis of outputs per channel. */
const withMultiplier = (weight: tf.Tensor): tf.Tensor => tf.reshape(weight, [...weight.shape, 1]);

export const convKernels = [
  ...[kernels.conv2dKernel, kernels.generalConvKernel].map((kernel) =>
    undilated(kernel, ({ x, weight, bias, shift, residual }, geometry, eager) => {
      let y = eager.tensor(() => eager.run('Conv2D', [x, weight], convAttributes(geometry)));
      // The two small addends are summed first, so that the images are passed over once.
      if (shift) y = tf.add(y, tf.reshape(bias ? tf.add(shift, bias) : shift, [x.shape[0], 1, 1, -1]));
      else if (bias) y = eager.tensor(() => eager.run('BiasAdd', [y, bias]));
      return residual ? tf.add(y, residual) : y;
    }),
  ),
  ...[kernels.conv2dInputGradientKernel, kernels.generalConvInputGradientKernel].map((kernel) =>
    undilated(kernel, ({ dy, weight }, geometry, eager) =>
      eager.tensor(() =>
        eager.run(
          'Conv2DBackpropInput',
          [eager.ints(geometry.inputShape), weight, dy],
          convAttributes(geometry),
        ),
      ),
    ),
  ),
  ...[kernels.conv2dWeightGradientKernel, kernels.generalConvWeightGradientKernel].map((kernel) =>
    undilated(kernel, ({ x, dy }, geometry, eager) =>
      eager.tensor(() =>
        eager.run(
          'Conv2DBackpropFilter',
          [x, eager.ints(geometry.weightShape), dy],
          convAttributes(geometry),
        ),
      ),
    ),
  ),
  undilated(kernels.depthwiseConvKernel, ({ x, weight, bias }, geometry, eager) => {
    const filter = withMultiplier(weight);
    const y = eager.tensor(() => eager.run('DepthwiseConv2dNative', [x, filter], convAttributes(geometry)));
    return bias ? tf.add(y, bias) : y;
  }),
  undilated(kernels.depthwiseConvInputGradientKernel, ({ dy, weight }, geometry, eager) => {
    const filter = withMultiplier(weight);
    return eager.tensor(() =>
      eager.run(
        'DepthwiseConv2dNativeBackpropInput',
        [eager.ints(geometry.inputShape), filter, dy],
        convAttributes(geometry),
      ),
    );
  }),
  undilated(kernels.depthwiseConvWeightGradientKernel, ({ x, dy }, geometry, eager) => {
    const dWeight = eager.tensor(() =>
      eager.run(
        'DepthwiseConv2dNativeBackpropFilter',
        [x, eager.ints([...geometry.weightShape, 1]), dy],
        convAttributes(geometry),
      ),
    );
    return tf.reshape(dWeight, geometry.weightShape);
  }),
];

import { expectOptions } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { withGradient } from '../tape.js';
import { sumRowsKernel } from './sum-rows.js';
import {
  gatherTaps,
  planWindow,
  reshaped,
  scatterTaps,
  tapWeights,
  type WindowGeometry,
  type WindowOptions,
} from './window.js';

interface DepthwiseConvOptions extends WindowOptions {
  /** [channels], added at every position. */
  bias?: tf.Tensor;
}

export const depthwiseConvKernel = defineKernel(
  'DepthwiseConv',
  (
    { x, weight, bias }: { x: tf.Tensor; weight: tf.Tensor; bias?: tf.Tensor },
    geometry: WindowGeometry,
  ): tf.Tensor => {
    const weights = tapWeights(weight);
    const y = tf.addN(gatherTaps(x, geometry).map((met, tap) => tf.mul(met, weights[tap])));
    return bias ? tf.add(y, bias) : y;
  },
);

export const depthwiseConvInputGradientKernel = defineKernel(
  'DepthwiseConvInputGradient',
  ({ dy, weight }: { dy: tf.Tensor; weight: tf.Tensor }, geometry: WindowGeometry): tf.Tensor =>
    scatterTaps(
      tapWeights(weight).map((tap) => tf.mul(dy, tap)),
      geometry,
    ),
);

export const depthwiseConvWeightGradientKernel = defineKernel(
  'DepthwiseConvWeightGradient',
  ({ x, dy }: { x: tf.Tensor; dy: tf.Tensor }, geometry: WindowGeometry): tf.Tensor =>
    tf.reshape(
      tf.concat(gatherTaps(x, geometry).map((met) => tf.sum(tf.mul(met, dy), [0, 1, 2]))),
      geometry.weightShape,
    ),
);

function depthwiseConv(
  op: string,
  axes: null[],
  x: tf.Tensor,
  weight: tf.Tensor,
  options: DepthwiseConvOptions,
): tf.Tensor {
  expectTensors(op, { x, weight });
  expectOptions(op, options, ['bias', 'stride', 'padding', 'dilation']);
  expectShape(`The input of ${op}`, x, [null, ...axes, null]);
  expectShape(`The weight of ${op}`, weight, [...axes, lastAxis(x)]);
  const { bias } = options;
  expectShape(`The bias of ${op}`, bias, [lastAxis(x)]);
  const geometry = planWindow(op, x, weight, options);
  return tf.tidy(() => {
    const save = { x: reshaped(x, geometry.inputShape), weight: reshaped(weight, geometry.weightShape) };
    const inputs = { ...save, bias };
    const y = withGradient(
      op,
      { output: depthwiseConvKernel(inputs, geometry), inputs, save },
      (dy, saved) => ({
        x: () => depthwiseConvInputGradientKernel({ dy, weight: saved.weight }, geometry),
        weight: () => depthwiseConvWeightGradientKernel({ x: saved.x, dy }, geometry),
        bias: () => sumRowsKernel({ x: dy }, { perSample: false }),
      }),
    );
    return x.rank === 4 ? y : reshaped(y, y.shape.toSpliced(1, 1));
  });
}

/** Convolves each channel of images by itself, with a weight of shape [height, width, channels]. */
export function depthwiseConv2d(
  x: tf.Tensor,
  weight: tf.Tensor,
  options: DepthwiseConvOptions = {},
): tf.Tensor {
  return depthwiseConv('depthwiseConv2d', [null, null], x, weight, options);
}

/** Convolves each channel of sequences by itself, with a weight of shape [size, channels]. */
export function depthwiseConv1d(
  x: tf.Tensor,
  weight: tf.Tensor,
  options: DepthwiseConvOptions = {},
): tf.Tensor {
  return depthwiseConv('depthwiseConv1d', [null], x, weight, options);
}

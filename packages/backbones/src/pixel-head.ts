// A linear map from a patch to its pixels leaves soft edges and a checkerboard. These layers are shared by all pixels.
import { activate } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import type { conv as conv2d, Layer } from './layers.js';
import type { Scope } from './scope.js';

/** From `width` features at each pixel to the output. Its extra input is the network's own. */
export function pixelHead(
  scope: Scope,
  { inputs, width, outputs }: Record<'inputs' | 'width' | 'outputs', number>,
  conv: typeof conv2d,
): Layer<tf.Tensor> {
  const skip = conv(scope.child('conv_skip'), inputs, width, { size: 1 });
  const hidden = conv(scope.child('conv1'), width, width);
  const last = conv(scope.child('conv2'), width, outputs, { size: 1 });
  return (features, pass, input) =>
    tf.tidy(() => {
      const joined = activate(skip(input as tf.Tensor, pass, { residual: features }), 'silu');
      return last(activate(hidden(joined, pass), 'silu'), pass);
    });
}

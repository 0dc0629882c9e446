// What makes a reconstruction look right, beyond its pixels: pretrained features, and a critic that reads them.
import { layers, type Parameter, Scope, type Weights } from '@langevin/backbones';
import { activate, combine, rmsNorm, upsample, weightedLoss } from '@langevin/backend';
import { FEATURE_WIDTHS, type FeatureNetwork } from '@langevin/photos';
import * as tf from '@tensorflow/tfjs-core';

/** The stem and two stages. */
const WIDTHS = FEATURE_WIDTHS.slice(0, 3);
const HEAD_WIDTH = 64;

export function meanError(lossType: 'l1' | 'mse', a: tf.Tensor, b: tf.Tensor): tf.Tensor {
  return weightedLoss(a, b, { lossType, weights: new Array<number>(a.shape[0]).fill(1 / a.shape[0]) });
}

/** At twice the size, the stem's stride is one pixel, and so leaves no grid in the gradient. */
export const featuresOf = (network: FeatureNetwork, images: tf.Tensor): tf.Tensor[] =>
  network
    .maps(upsample(images), WIDTHS.length, true)
    .map((map, index) => rmsNorm(map, tf.ones([WIDTHS[index]])));

/** The squared distance of unit-length features, summed over the maps (Zhang et al. 2018). */
export const perceptualLoss = (drawn: tf.Tensor[], real: tf.Tensor[]): tf.Tensor =>
  tf.addN(drawn.map((map, index) => meanError('mse', map, real[index])));

export interface Critic {
  parameters: readonly Parameter[];
  /** The mean of max(0, 1 − sign·score) over heads and positions. */
  hinge(weights: Weights, features: tf.Tensor[], sign: 1 | -1): tf.Tensor;
}

/** A small head on each frozen map (Sauer et al. 2021). */
export function buildCritic(): Critic {
  const scope = new Scope();
  const heads = WIDTHS.map((width, index) => [
    layers.conv(scope.child(index, 'hidden'), width, HEAD_WIDTH, { stride: index === 0 ? 3 : 1 }),
    layers.conv(scope.child(index, 'score'), HEAD_WIDTH, 1, { size: 1 }),
  ]);
  return {
    parameters: scope.parameters,
    hinge(weights, features, sign) {
      const pass = weights.pass({ time: [] });
      const terms = heads.map(([hidden, score], index) => {
        const scores = score(activate(hidden(features[index], pass), 'silu'), pass);
        return tf.mean(activate(tf.add(combine([-sign, scores]), 1), 'relu'));
      });
      return tf.div(tf.addN(terms), terms.length);
    },
  };
}

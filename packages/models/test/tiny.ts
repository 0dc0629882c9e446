import { normalNoise, randomKey, splitKey } from '@langevin/backend';
import { setWarningHandler } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { onTestFinished } from 'vitest';

export const TINY = { inputShape: [6, 4, 1], numClasses: 2, backbone: { type: 'unet', hiddenDims: [4, 8] } };

export const noiseOf = ([count, ...shape], seed = 0) =>
  normalNoise(
    Array.from({ length: count }, (_, index) => splitKey(randomKey(seed), index)),
    shape,
  );

export const largestGap = (a, b) => tf.tidy(() => tf.max(tf.abs(tf.sub(a, b))).arraySync());

const { backbone, ...shared } = { ...TINY, inputShape: [8, 4, 1] };
const transformer = { patchSize: 2, hiddenSize: 8, depth: 1 };

export const FAMILIES = {
  ddpm: { ...shared, backbone },
  ddim: { ...shared, type: 'ddim', backbone },
  'score ve': { ...shared, type: 'score', backbone },
  'score vp': { ...shared, type: 'score', sde: 'vp', backbone },
  ldm: { ...shared, type: 'ldm', backbone, encoder: { hiddenDims: [4, 4], latentDim: 2 } },
  'latent dit': {
    ...shared,
    type: 'ldm',
    backbone: { type: 'dit', ...transformer },
    encoder: { hiddenDims: [4, 4] },
  },
  dit: { ...shared, type: 'dit', ...transformer, learnSigma: true },
  flow: { ...shared, type: 'flow', backbone },
};

/** The warnings of the current test. */
export function warnings() {
  const lines = [];
  setWarningHandler((line) => lines.push(line));
  onTestFinished(() => setWarningHandler());
  return lines;
}

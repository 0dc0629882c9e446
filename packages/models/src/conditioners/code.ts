// A few numbers that sum a picture up. Training is told each picture's own, and sampling draws them from a mixture of
// Gaussians. That decides the subject before the first step, and gives guidance a target even without classes.
import { initializers, Scope } from '@langevin/backbones';
import { type Key, normalValues, splitKey, uniformValues } from '@langevin/backend';
import { conditionSchemas, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { Module } from '../weights/module.js';
import type { Conditioner } from './conditioner.js';

/** The index that a uniform number picks, where each has a chance in proportion to its share. */
function pick(shares: Float32Array, uniform: number): number {
  let left = uniform * shares.reduce((sum, share) => sum + share, 0);
  for (const [index, share] of shares.entries()) {
    left -= share;
    if (left < 0) return index;
  }
  return shares.findLastIndex((share) => share > 0);
}

export const code: Conditioner<typeof conditionSchemas.code> = {
  type: 'code',
  schema: conditionSchemas.code,
  build({ length, components, features, spread }, { name, numClasses, options }) {
    const scope = new Scope();
    const shapes = {
      // Sampling does not read these two. They give new pictures codes in the same terms.
      centre: [features],
      projection: [features, length],
      means: [components, length],
      factors: [components, length, length],
      shares: [components],
      ...(numClasses > 0 && { class_shares: [numClasses, components] }),
    };
    for (const [part, shape] of Object.entries(shapes))
      scope.parameter(part, shape, initializers.constant(0));
    if (numClasses > 0) scope.annotate('class_shares', { labelBias: 'shares' });
    const mixture = new Module(`conditions.${name}`, scope.parameters, options);

    async function draw(keys: readonly Key[], labels: readonly number[] = []): Promise<tf.Tensor> {
      const parts = ['means', 'factors', 'shares', ...(numClasses > 0 ? ['class_shares'] : [])];
      const [means, factors, shares, ofClasses] = await Promise.all(
        parts.map((part) => mixture.weights.read(part)),
      );
      if (!shares.some((share) => share > 0))
        throw new InputError(
          `The model cannot draw condition.${name} before it has seen data. Give both to withPriors, from @langevin/photos.`,
        );
      const codes = keys.flatMap((key, sample) => {
        const row = (labels[sample % labels.length] ?? numClasses) * components;
        const own = shares.map((share, index) => Math.max(0, share + (ofClasses?.[row + index] ?? 0)));
        const component = pick(own, uniformValues(splitKey(key, name, 'component'), 1)[0]);
        const noise = normalValues(splitKey(key, name), length).map((z) => spread * z);
        // mean + L·noise, where L·Lᵀ is the covariance.
        return Array.from({ length }, (_, axis) => {
          const at = component * length + axis;
          return noise.reduce((sum, z, column) => sum + factors[at * length + column] * z, means[at]);
        });
      });
      return tf.tensor(codes, [keys.length, length]);
    }

    return {
      takes: [length],
      from: 'seed',
      modules: [mixture],
      prepare: async ({ keys, labels }, given) =>
        keys && !given[name] ? { positive: { [name]: await draw(keys(), labels) } } : {},
    };
  },
};

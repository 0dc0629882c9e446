import { InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { NoisyClassifier } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { checkShape } from './check-data.js';
import { diffuse } from './denoising.js';
import type { TrainingProgress } from './fit.js';
import { fitNetwork, type NetworkFitOptions } from './fit-network.js';
import { keysOf, type Objective } from './objective.js';
import { drawLevels } from './timesteps.js';

/** Trains a classifier by cross-entropy, on labelled data noised to every level of its model's schedule. */
export async function trainClassifier(
  classifier: NoisyClassifier,
  dataset: Dataset,
  options: NetworkFitOptions,
): Promise<TrainingProgress | undefined> {
  const { model, module, config } = classifier;
  checkShape(model, dataset);
  if (dataset.numClasses === 0 || dataset.numClasses > config.numClasses) {
    throw new InputError(
      `The classifier has ${config.numClasses} classes, but the data has ${dataset.numClasses || 'no labels'}.`,
    );
  }
  const objective: Objective = (weights, chunk) => {
    const levels = drawLevels(model.schedule, chunk, 'uniform');
    const logits = classifier.forward(
      weights,
      diffuse(model, chunk, levels).x,
      levels,
      keysOf(chunk, 'dropout'),
    );
    const chosen = new Float32Array(logits.size);
    for (const [sample, label] of (chunk.conditioning.labels ?? []).entries())
      chosen[sample * config.numClasses + label] = -1 / chunk.batchSize;
    return tf.sum(tf.mul(tf.logSoftmax(logits), tf.tensor(chosen, logits.shape)));
  };
  return fitNetwork(module, objective, dataset, options);
}

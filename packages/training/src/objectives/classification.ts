import { InputError } from '@langevin/config';
import type { NoisyClassifier } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { checkShape } from '../check-data.js';
import { keysOf } from '../step/batch.js';
import { diffuse } from './noising.js';
import type { Objective } from './objective.js';
import { drawLevels } from './timesteps.js';

/** The cross-entropy of a classifier, on labelled data noised to every level of its model's schedule. */
export function classification(classifier: NoisyClassifier): Objective {
  const { numClasses } = classifier.config;
  return {
    type: 'classification',
    network: classifier.module,
    checkData(dataset) {
      checkShape(classifier.model, dataset);
      if (dataset.numClasses === 0 || dataset.numClasses > numClasses)
        throw new InputError(
          `The classifier has ${numClasses} classes, but the data has ${dataset.numClasses || 'no labels'}.`,
        );
    },
    loss({ model, weights, batch }) {
      const levels = drawLevels(model.schedule, batch);
      const dropoutKeys = batch.training ? keysOf(batch, 'dropout') : undefined;
      const logits = classifier.forward(weights, diffuse(model, batch, levels).x, levels, dropoutKeys);
      const chosen = new Float32Array(logits.size);
      for (const [sample, label] of (batch.conditioning.labels ?? []).entries())
        chosen[sample * numClasses + label] = -1 / levels.length;
      return tf.sum(tf.mul(tf.logSoftmax(logits), tf.tensor(chosen, logits.shape)));
    },
  };
}

import { combine, normalNoise, stopGradient, uniformValues, weightedLoss } from '@langevin/backend';
import type { TrainingConfig } from '@langevin/config';
import type { DiffusionModel } from '@langevin/models';
import {
  learnedLogVariance,
  posteriorLogVariance,
  previousLevel,
  scalingAt,
} from '@langevin/models/internal';
import { type Level, posterior } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { type Chunk, keysOf, type Objective } from './objective.js';
import { drawLevels } from './timesteps.js';
import { lossWeight } from './weighting.js';

/** The chunk's samples under diffusion, with the noise that `levels` add to them. */
export function diffuse(
  model: DiffusionModel,
  chunk: Chunk,
  levels: readonly Level[],
): Record<'x0' | 'noise' | 'x', tf.Tensor> {
  return stopGradient(() => {
    const x0 = tf.tidy(() => model.encode(chunk.samples));
    const noise = normalNoise(keysOf(chunk, 'noise'), x0.shape.slice(1));
    return {
      x0,
      noise,
      x: combine([levels.map(({ alpha }) => alpha), x0], [levels.map(({ sigma }) => sigma), noise]),
    };
  });
}

export function droppedLabels(
  { numClasses, nullLabel, config }: DiffusionModel,
  chunk: Chunk,
): readonly number[] | undefined {
  if (numClasses === 0) return undefined;
  if (nullLabel === undefined || !chunk.training) return chunk.labels;
  const keys = keysOf(chunk, 'labels');
  return chunk.labels?.map((label, index) =>
    uniformValues(keys[index], 1)[0] < config.labelDropout ? nullLabel : label,
  );
}

/**
 * The mean KL divergence of the model's step from the true posterior, in bits, with the gradient of the mean
 * stopped. Its weight T/1000 gives the hybrid loss of Nichol and Dhariwal 2021, eq. 16.
 */
function variationalTerm(
  model: DiffusionModel,
  levels: Level[],
  error: tf.Tensor,
  output: tf.Tensor,
  batchSize: number,
): tf.Tensor {
  const { schedule, config } = model;
  const ones = tf.fill(output.shape, 1, 'float32');
  const trueLogVariance = levels.map((level) =>
    posteriorLogVariance(schedule, level, previousLevel(schedule, level)),
  );
  // (β̃ + (μ − μ̃)²)/β̃. The means differ by a multiple of the error in the network's target.
  const spread = stopGradient(() => {
    const gains = levels.map((level, index) => {
      const gain =
        posterior(level, previousLevel(schedule, level)).ofX0 * scalingAt(config.predictionType, level).out;
      return gain ** 2 / Math.exp(trueLogVariance[index]);
    });
    return combine([1, ones], [gains, tf.mul(error, error)]);
  });
  const logRatio = combine([-1, learnedLogVariance(schedule, levels, output)], [trueLogVariance, ones]);
  const twiceKl = combine([1, tf.mul(spread, tf.exp(logRatio))], [-1, logRatio]);
  const weight = (schedule.numTimesteps as number) / 1000 / (2 * Math.LN2) / batchSize;
  // A divergence is never negative, so the L1 loss is its mean.
  return weightedLoss(twiceKl, ones, { lossType: 'l1', weights: levels.map(() => weight) });
}

/** The loss of every family: noise the samples, and ask the network for its target. */
export function denoisingObjective(model: DiffusionModel, config: TrainingConfig): Objective {
  const { predictionType, lossType, learnSigma } = model.config;
  return (weights, chunk) => {
    const levels = drawLevels(model.schedule, chunk, config.timestepSampling);
    const { x0, noise, x } = diffuse(model, chunk, levels);
    // (x0 − skip·x)/out, expanded so that the subtraction happens in float64.
    const scalings = levels.map((level) => ({ ...level, ...scalingAt(predictionType, level) }));
    const target = combine(
      [scalings.map(({ skip, alpha, out }) => (1 - skip * alpha) / out), x0],
      [scalings.map(({ skip, sigma, out }) => (-skip * sigma) / out), noise],
    );
    const output = model.forward(
      weights,
      x,
      levels,
      droppedLabels(model, chunk),
      chunk.training ? keysOf(chunk, 'dropout') : undefined,
    );
    const [prediction, variance] = learnSigma ? tf.split(output, 2, output.rank - 1) : [output];
    const loss = weightedLoss(prediction, target, {
      lossType,
      weights: levels.map((level) => lossWeight(config, predictionType, level) / chunk.batchSize),
    });
    if (!variance) return loss;
    const error = stopGradient(() => combine([1, prediction], [-1, target]));
    return tf.add(loss, variationalTerm(model, levels, error, variance, chunk.batchSize));
  };
}

import type { Pass } from '@langevin/backbones';
import { combine, stopGradient, weightedLoss } from '@langevin/backend';
import { expectOptions, parseConfig, trainingSchema } from '@langevin/config';
import { type DiffusionModel, learnedLogVariance, scalingAt } from '@langevin/models';
import { type Level, posterior, posteriorLogVariance, previousLevel } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { keysOf } from '../step/batch.js';
import { ownLoss } from './loss.js';
import { conditioningOf, diffuse } from './noising.js';
import type { DenoisingOptions, LossContext, Objective } from './objective.js';
import { drawLevels } from './timesteps.js';
import { lossWeight } from './weighting.js';

/** The keys of a training config that belong to this objective. */
export const DENOISING_KEYS = [
  'timestepSampling',
  'timestepShift',
  'lossWeighting',
  'snrGamma',
  'allowOvershoot',
] as const satisfies (keyof DenoisingOptions)[];

/** An objective that builds on this one may read the network's middle during the pass. */
interface Denoising extends Objective {
  loss(context: LossContext, onMiddle?: Pass['onMiddle']): tf.Tensor;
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
  const weight = (schedule.numTimesteps as number) / 1000 / (2 * Math.LN2) / levels.length;
  // A divergence is never negative, so the L1 loss is its mean.
  return weightedLoss(twiceKl, ones, { lossType: 'l1', weights: levels.map(() => weight) });
}

/** The usual objective of every family: noise the samples, and ask the network for its target. */
export function denoising({ loss: custom, ...options }: DenoisingOptions = {}): Denoising {
  expectOptions('denoising', options, [...DENOISING_KEYS, 'loss']);
  const config = parseConfig(trainingSchema, options, 'denoising');
  const loss = ({ model, weights, batch }: LossContext, onMiddle?: Pass['onMiddle']): tf.Tensor => {
    const { predictionType, lossType, learnSigma } = model.config;
    const levels = drawLevels(model.schedule, batch, config.timestepSampling, config.timestepShift);
    const { x0, noise, x } = diffuse(model, batch, levels);
    // (x0 − skip·x)/out, expanded so that the subtraction happens in float64.
    const scalings = levels.map((level) => ({ ...level, ...scalingAt(predictionType, level) }));
    const target = combine(
      [scalings.map(({ skip, alpha, out }) => (1 - skip * alpha) / out), x0],
      [scalings.map(({ skip, sigma, out }) => (-skip * sigma) / out), noise],
    );
    const dropoutKeys = batch.training ? keysOf(batch, 'dropout') : undefined;
    const output = model.forward(weights, x, levels, conditioningOf(model, batch), dropoutKeys, onMiddle);
    const [prediction, variance] = learnSigma ? tf.split(output, 2, output.rank - 1) : [output];
    const weighting = levels.map((level) => lossWeight(config, predictionType, level) / levels.length);
    const terms = { prediction, target, x0, noisy: x, levels, conditioning: batch.conditioning };
    const { allowOvershoot } = config;
    const mean = custom
      ? ownLoss(custom, { ...terms, predictedX0: model.interpret(x, levels, output).x0 }, weighting)
      : weightedLoss(prediction, target, { lossType, weights: weighting, allowOvershoot });
    if (!variance) return mean;
    const error = stopGradient(() => combine([1, prediction], [-1, target]));
    return tf.add(mean, variationalTerm(model, levels, error, variance));
  };
  return { type: 'denoising', loss };
}

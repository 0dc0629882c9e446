import { combine, normalNoise, stopGradient, uniformValues, weightedLoss } from '@langevin/backend';
import type { TrainingConfig } from '@langevin/config';
import type { Conditioning } from '@langevin/guidance';
import type { DiffusionModel } from '@langevin/models';
import { learnedLogVariance, scalingAt } from '@langevin/models';
import { type Level, posterior, posteriorLogVariance, previousLevel } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { type Loss, ownLoss } from './loss.js';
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

/**
 * What the network is told of a chunk. In training it is dropped at the rate `labelDropout`, for guidance. Beside a
 * condition, labels are also dropped alone, so that the condition works without a class.
 */
export function conditioningOf(
  { numClasses, nullLabel, config }: DiffusionModel,
  chunk: Chunk,
): Conditioning {
  const given = numClasses > 0 ? chunk.conditioning : chunk.conditioning.withLabels(undefined);
  if (!chunk.training || (numClasses === 0 && !config.condition)) return given;
  const draw = (stream: string): ((sample: number) => boolean) => {
    const keys = keysOf(chunk, stream);
    return (sample) => uniformValues(keys[sample], 1)[0] < config.labelDropout;
  };
  const relabelled = given.withLabels(given.drop(nullLabel, draw('labels')).labels);
  return config.condition ? relabelled.drop(nullLabel, draw('condition')) : relabelled;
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
export function denoisingObjective(model: DiffusionModel, config: TrainingConfig, custom?: Loss): Objective {
  const { predictionType, lossType, learnSigma } = model.config;
  return (weights, chunk) => {
    const levels = drawLevels(model.schedule, chunk, config.timestepSampling, config.timestepShift);
    const { x0, noise, x } = diffuse(model, chunk, levels);
    // (x0 − skip·x)/out, expanded so that the subtraction happens in float64.
    const scalings = levels.map((level) => ({ ...level, ...scalingAt(predictionType, level) }));
    const target = combine(
      [scalings.map(({ skip, alpha, out }) => (1 - skip * alpha) / out), x0],
      [scalings.map(({ skip, sigma, out }) => (-skip * sigma) / out), noise],
    );
    const conditioning = conditioningOf(model, chunk);
    const output = model.forward(
      weights,
      x,
      levels,
      conditioning,
      chunk.training ? keysOf(chunk, 'dropout') : undefined,
    );
    const [prediction, variance] = learnSigma ? tf.split(output, 2, output.rank - 1) : [output];
    const weighting = levels.map((level) => lossWeight(config, predictionType, level) / chunk.batchSize);
    const loss = custom
      ? ownLoss(
          (terms) => model.insideLoss(weights, () => custom(terms)),
          {
            prediction,
            target,
            x0,
            predictedX0: model.interpret(x, levels, output).x0,
            noisy: x,
            levels,
            conditioning: chunk.conditioning,
          },
          weighting,
        )
      : weightedLoss(prediction, target, {
          lossType,
          weights: weighting,
          allowOvershoot: config.allowOvershoot,
        });
    if (!variance) return loss;
    const error = stopGradient(() => combine([1, prediction], [-1, target]));
    return tf.add(loss, variationalTerm(model, levels, error, variance, chunk.batchSize));
  };
}

// What a network is shown of a batch.
import { combine, normalNoise, stopGradient, uniformValues } from '@langevin/backend';
import type { Conditioning } from '@langevin/guidance';
import type { DiffusionModel } from '@langevin/models';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { type Batch, keysOf } from '../step/batch.js';

/** The batch as the model diffuses it, `x0`, and `x` = α·x0 + σ·noise at each sample's level. */
export function diffuse(
  model: DiffusionModel,
  batch: Batch,
  levels: readonly Level[],
): Record<'x0' | 'noise' | 'x', tf.Tensor> {
  return stopGradient(() => {
    const x0 = tf.tidy(() => model.encode(batch.samples));
    const noise = normalNoise(keysOf(batch, 'noise'), x0.shape.slice(1));
    return {
      x0,
      noise,
      x: combine([levels.map(({ alpha }) => alpha), x0], [levels.map(({ sigma }) => sigma), noise]),
    };
  });
}

/**
 * What the network is told of a batch. In training it is dropped at the rate `labelDropout`, for guidance. Beside a
 * condition, labels are also dropped alone, so that the condition works without a class.
 */
export function conditioningOf(
  { numClasses, nullLabel, config }: DiffusionModel,
  batch: Batch,
): Conditioning {
  const given = numClasses > 0 ? batch.conditioning : batch.conditioning.withLabels(undefined);
  if (!batch.training || (numClasses === 0 && !given.hasTensors)) return given;
  const draw = (stream: string): ((sample: number) => boolean) => {
    const keys = keysOf(batch, stream);
    return (sample) => uniformValues(keys[sample], 1)[0] < config.labelDropout;
  };
  const relabelled = given.withLabels(given.drop(nullLabel, draw('labels')).labels);
  return given.hasTensors ? relabelled.drop(nullLabel, draw('condition')) : relabelled;
}

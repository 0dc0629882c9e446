// What a network is shown of a batch.

import type { Conditioning } from '@langevin/backbones';
import { combine, normalNoise, stopGradient, uniformValues } from '@langevin/backend';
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
    const x0 = batch.latents ? tf.clone(batch.latents) : model.encode(batch.samples);
    const noise = normalNoise(keysOf(batch, 'noise'), x0.shape.slice(1));
    return {
      x0,
      noise,
      x: combine([levels.map(({ alpha }) => alpha), x0], [levels.map(({ sigma }) => sigma), noise]),
    };
  });
}

/** What the network is told of a batch. In training it is dropped at the rate `labelDropout`, for guidance. */
export function conditioningOf(model: DiffusionModel, batch: Batch): Conditioning {
  const draw = (stream: string): ((sample: number) => number) => {
    const keys = keysOf(batch, stream);
    return (sample) => uniformValues(keys[sample], 1)[0];
  };
  return model.dropConditions(batch.conditioning, batch.training ? draw : undefined);
}

import { combine, consuming, normalNoise } from '@langevin/backend';
import { parseOptions, section } from '@langevin/config';
import { countSteps, lastFrame } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { DiffusionModel } from '../model.js';
import { type RunOptions, runFields } from '../sampling/sampling-run.js';
import { keyedOnInputs } from './input-keys.js';
import { editingRun } from './start.js';

export interface ImageToImageOptions extends RunOptions {
  /** The share of the way to pure noise: 0 returns the images, and 1 all but forgets them. By default 0.5. */
  strength?: number;
}

export const strengthField = z.number().min(0).max(1).default(0.5);
/** Noise hides no change of more than this many of its deviations. */
const HIDDEN_DEVIATIONS = 4;
const schema = section({ ...runFields, strength: strengthField });

/**
 * Noises images part of the way, then samples down to the clean level (SDEdit, Meng et al. 2022). The noise depends
 * on the seed and on the image, so an edit of an edit gets other noise.
 */
export async function imageToImage(
  model: DiffusionModel,
  images: tf.Tensor,
  options: ImageToImageOptions = {},
): Promise<tf.Tensor> {
  return renoiseAndSample(model, images, parseOptions(schema, options), {
    stream: 'image-to-image',
    isKeyedOnImages: true,
  });
}

/** `imageToImage` on checked options, with noise from `stream`. */
export async function renoiseAndSample(
  model: DiffusionModel,
  images: tf.Tensor,
  { strength, ...rest }: RunOptions & { strength: number },
  { stream, isKeyedOnImages }: { stream: string; isKeyedOnImages?: boolean },
): Promise<tf.Tensor> {
  const run = editingRun(model, images, { ...rest, stream });
  // By time and not by count, so that a strength means the same on every grid.
  const { schedule } = model;
  const latest = schedule.first.t + strength * (schedule.last.t - schedule.first.t);
  const within = run.plan.levels.slice(0, -1).filter(({ t }) => t <= latest + 1e-9);
  const all = countSteps(run.plan);
  const count = {
    time: within.length,
    steps: Math.floor(strength * all),
    stepsRoundedUp: all - Math.floor(all - strength * all),
  }[model.config.sampling?.strengthBy ?? 'time'];
  const steps = strength === 0 ? 0 : Math.max(1, count);
  const levels = run.plan.levels.slice(-1 - steps);
  // The grid's last level may hold far more noise than was asked for.
  if (steps > count) {
    const level = schedule.level(schedule.numTimesteps ? Math.ceil(latest) : latest);
    if (level.sigma < levels[0].sigma && level.sigma > levels[1].sigma) levels[0] = level;
  }
  const plan = { ...run.plan, levels };
  const [{ alpha, sigma }] = plan.levels;
  const temperature = plan.sampler.stochastic ? 1 : plan.temperature;
  // A network that predicts the sample redraws an unfamiliar image however little noise it has, so it is held back.
  const isRedrawn = model.config.predictionType === 'sample';
  const reach = (HIDDEN_DEVIATIONS * sigma) / alpha;
  return run.collect(images.shape.slice(1), steps, async ({ keys: own, frames, rowsOf }, tick) => {
    if (steps === 0) return rowsOf(images);
    const keys = isKeyedOnImages ? await keyedOnInputs(own, rowsOf(images)) : own;
    const start = tf.tidy(() => {
      const x0 = model.encode(rowsOf(images));
      return combine([alpha, x0], [temperature * sigma, normalNoise(keys, x0.shape.slice(1))]);
    });
    return consuming(await lastFrame(frames(start, { plan, keys }), tick), (solved) =>
      tf.tidy(() => {
        if (!isRedrawn || reach >= 2) return run.decode(solved);
        const x0 = model.encode(rowsOf(images));
        return run.decode(tf.add(x0, tf.clipByValue(tf.sub(solved, x0), -reach, reach)));
      }),
    );
  });
}

import { consuming, normalNoise } from '@langevin/backend';
import { parseOptions, section } from '@langevin/config';
import { countSteps, lastFrame } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';
import { type RunOptions, runFields } from '../sampling/sampling-run.js';
import { keyedOnInputs } from './input-keys.js';
import { partway, strengthField } from './partway.js';
import { editingRun } from './start.js';

export interface ImageToImageOptions extends RunOptions {
  /** The share of the way to pure noise: 0 returns the images, and 1 all but forgets them. By default 0.5. */
  strength?: number;
}

export const imageToImageFields = { ...runFields, strength: strengthField.default(0.5) };
const schema = section(imageToImageFields);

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
  const { plan, start, restrain } = partway(model, run.plan, strength);
  const steps = countSteps(plan);
  return run.collect(images.shape.slice(1), steps, async ({ keys: own, frames, rowsOf }, tick) => {
    if (steps === 0) return rowsOf(images);
    const keys = isKeyedOnImages ? await keyedOnInputs(own, rowsOf(images)) : own;
    return consuming(
      tf.tidy(() => run.encode(rowsOf(images))),
      async (x0) => {
        const noisy = tf.tidy(() => start(x0, normalNoise(keys, x0.shape.slice(1))));
        return consuming(await lastFrame(frames(noisy, { plan, keys }), tick), (solved) =>
          tf.tidy(() => run.decode(restrain(solved, x0))),
        );
      },
    );
  });
}

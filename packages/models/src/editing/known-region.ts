// How a network that was not trained to inpaint is held to the part of the images that is kept.
import { combine } from '@langevin/backend';
import { InputError } from '@langevin/config';
import type { Sampler } from '@langevin/samplers';
import type { Plan } from '@langevin/samplers/solver';
import { CLEAN, type Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';

export interface KnownRegion {
  /** The images under diffusion. */
  known: tf.Tensor;
  /** The mask at their size. */
  painted: tf.Tensor;
  /** The time from which a mask of 1 is free. One of 0.3 is free from 30% of it. */
  latest: number;
  /** Standard normal noise, to bring `known` to a level. */
  noise(): tf.Tensor;
}

/** Where the mask is 0, this is exactly `kept`. */
export const blend = (mask: tf.Tensor, painted: tf.Tensor, kept: tf.Tensor): tf.Tensor =>
  tf.tidy(() => tf.add(tf.mul(mask, painted), tf.mul(tf.sub(1, mask), kept)));

/** The masks at the size of the latents `known`. A latent has the strongest value of the pixels under it. */
export function maskOfLatents(masks: tf.Tensor, known: tf.Tensor, images: tf.Tensor): tf.Tensor {
  const factors = images.shape.slice(1, -1).map((side, axis) => side / known.shape[axis + 1]);
  if (known.rank !== images.rank || !factors.every(Number.isInteger))
    throw new InputError(
      `Inpainting needs each latent to stand for a patch, but [${images.shape.slice(1)}] becomes [${known.shape.slice(1)}].`,
    );
  // A sequence is pooled as a picture of one column.
  const [down, across = 1] = factors;
  const pictures = tf.reshape(masks, [masks.shape[0], masks.shape[1] as number, -1, 1]) as tf.Tensor4D;
  const pooled = down * across === 1 ? masks : tf.maxPool(pictures, [down, across], [down, across], 'valid');
  return tf.reshape(pooled, known.shape.with(-1, 1));
}

/** The plan's sampler, with the known region put back in all that it hands to the network or returns. */
export function holding({ sampler, levels }: Plan, { known, painted, latest, noise }: KnownRegion): Sampler {
  const held = (x: tf.Tensor, { t, alpha, sigma }: Level): tf.Tensor => {
    // Below 1, so that a full mask is free even where a grid repeats its first time.
    const shareLeft = Math.max(0, Math.min(0.999, t / latest));
    const isFree = tf.cast(tf.greater(painted, shareLeft), 'float32');
    return blend(isFree, x, combine([alpha, known], [sigma, noise()]));
  };
  // A step may land beside the level that the network is told next, and the last one short of the clean level.
  const after = new Map(levels.map((level, index) => [level, levels[index + 1]]));
  const { memory, stochastic, correct } = sampler;
  return {
    memory,
    stochastic,
    correct: correct && ((step) => held(correct.call(sampler, step), step.level)),
    step(step) {
      const landed = sampler.step({ ...step, denoise: (x, level) => step.denoise(held(x, level), level) });
      return held(landed, step.isLast ? CLEAN : (after.get(step.level) as Level));
    },
  };
}

import { combine, consuming, normalNoise } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import { countSteps, lastFrame } from '@langevin/samplers/solver';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';
import { planFor } from '../sampling/plan.js';
import { type RunOptions, runFields } from '../sampling/sampling-run.js';
import { keyedOnInputs } from './input-keys.js';
import { editingRun, expectImages } from './start.js';

export interface InpaintOptions extends RunOptions {
  /** How many times each stretch of the grid is run, by default 1. More harmonise the seam (RePaint). */
  resamples?: number;
  /** The steps in a stretch, by default 2. */
  jumpLength?: number;
}

const JUMP_LENGTH = 2;
const MAX_TOTAL_STEPS = 10_000_000;
const schema = section({
  ...runFields,
  resamples: fields.count.max(1000).default(1),
  jumpLength: fields.count.default(JUMP_LENGTH),
});

/** The grid with each stretch repeated after a jump back to its start (Lugmayr et al. 2022). */
function withJumps(levels: readonly Level[], jumpLength: number, resamples: number): Level[] {
  const path = [levels[0]];
  for (let start = 0; start < levels.length - 1; start += jumpLength) {
    const stretch = levels.slice(start, start + jumpLength + 1);
    for (let round = 0; round < resamples; round++) path.push(...stretch.slice(round === 0 ? 1 : 0));
  }
  return path;
}

/** The mask in the shape of the images or sequences, with one channel. */
async function readMask(mask: tf.Tensor, images: tf.Tensor): Promise<tf.Tensor> {
  const [count, ...sides] = images.shape.slice(0, -1);
  if (sides.length === 0)
    throw new InputError('Inpainting needs images or sequences, but the samples are vectors.');
  const forms = [sides, [...sides, 1], [1, ...sides, 1], [count, ...sides, 1]];
  if (!forms.some((form) => String(form) === String(mask.shape))) {
    throw new InputError(
      `The mask is [${mask.shape.join(', ')}], but the ${sides.length === 1 ? 'sequences' : 'images'} need [${sides.join(', ')}] or [${forms[3].join(', ')}].`,
    );
  }
  const values = Float32Array.from(await mask.data());
  if (!values.every((value) => value >= 0 && value <= 1))
    throw new InputError('The mask must hold values from 0, kept, to 1, painted.');
  return tf.tidy(() =>
    tf.add(
      tf.tensor(values, [values.length / tf.util.sizeFromShape(sides), ...sides, 1]),
      tf.fill([count, ...sides.map(() => 1), 1], 0, 'float32'),
    ),
  );
}

/** Where the mask is 0, this is exactly `kept`. */
const blend = (mask: tf.Tensor, painted: tf.Tensor, kept: tf.Tensor): tf.Tensor =>
  tf.tidy(() => tf.add(tf.mul(mask, painted), tf.mul(tf.sub(1, mask), kept)));

/** The images under diffusion, and the mask at that size. A latent has the strongest value of the pixels under it. */
function knownRegion(
  model: DiffusionModel,
  images: tf.Tensor,
  masks: tf.Tensor,
): Record<'known' | 'painted', tf.Tensor> {
  const known = model.encode(images);
  const factors = images.shape.slice(1, -1).map((side, axis) => side / known.shape[axis + 1]);
  if (known.rank !== images.rank || !factors.every(Number.isInteger))
    throw new InputError(
      `Inpainting needs each latent to stand for a patch, but [${images.shape.slice(1)}] becomes [${known.shape.slice(1)}].`,
    );
  // A sequence is pooled as a picture of one column.
  const [down, across = 1] = factors;
  const pictures = tf.reshape(masks, [masks.shape[0], masks.shape[1] as number, -1, 1]) as tf.Tensor4D;
  const pooled = down * across === 1 ? masks : tf.maxPool(pictures, [down, across], [down, across], 'valid');
  return { known, painted: tf.reshape(pooled, known.shape.with(-1, 1)) };
}

/** The images where they are changed but not replaced, and zero elsewhere. */
const featheredPart = (images: tf.Tensor, masks: tf.Tensor): tf.Tensor =>
  tf.mul(images, tf.cast(tf.greater(tf.mul(masks, tf.sub(1, masks)), 0), 'float32'));

/**
 * Paints the images where the mask is 1, and returns the pixels where it is 0 exactly. A value between is a strength:
 * the pixel is free for that share of the way (Levin and Fried 2023), and takes that share of the result.
 */
export async function inpaint(
  model: DiffusionModel,
  images: tf.Tensor,
  mask: tf.Tensor,
  options: InpaintOptions = {},
): Promise<tf.Tensor> {
  const { resamples, jumpLength, ...rest } = parseOptions(schema, options);
  if (resamples === 1 && jumpLength !== JUMP_LENGTH)
    throw new InputError('jumpLength has an effect only with resamples above 1.');
  const steps = countSteps(planFor(model, rest));
  if (steps * resamples > MAX_TOTAL_STEPS)
    throw new InputError(
      `${resamples} resamples of ${steps} steps are over the limit of ${MAX_TOTAL_STEPS} steps in all.`,
    );
  expectImages(model, images);
  return consuming(await readMask(mask, images), (masks) => {
    const run = editingRun(model, images, { ...rest, stream: 'inpainting', mask: { images, masks } });
    const plan = { ...run.plan, levels: withJumps(run.plan.levels, jumpLength, resamples) };
    const shape = images.shape.slice(1);
    return run.collect(shape, countSteps(plan), async ({ keys: own, frames, rowsOf }, tick) => {
      const keys = await keyedOnInputs(
        own,
        tf.tidy(() => featheredPart(rowsOf(images), rowsOf(masks))),
      );
      // A network that was trained to inpaint is told the known region, and needs no holding to it.
      const held = model.conditions.takes('mask')
        ? undefined
        : tf.tidy(() => knownRegion(model, rowsOf(images), rowsOf(masks)));
      const afterStep = (x: tf.Tensor, { t, alpha, sigma }: Level, noise: () => tf.Tensor): tf.Tensor => {
        if (!held) return x;
        // Below 1, so that a full mask is free even where a grid repeats its first time.
        const shareLeft = Math.max(0, Math.min(0.999, t / model.schedule.last.t));
        const isFree = tf.cast(tf.greater(held.painted, shareLeft), 'float32');
        return blend(isFree, x, combine([alpha, held.known], [sigma, noise()]));
      };
      const start = tf.tidy(() => combine([plan.startScale, normalNoise(keys, model.latentShapeFor(shape))]));
      const solved = lastFrame(frames(start, { plan, keys, afterStep }), tick);
      return consuming(await solved.finally(() => tf.dispose(held)), (latents) =>
        tf.tidy(() => blend(rowsOf(masks), run.decode(latents), rowsOf(images))),
      );
    });
  });
}

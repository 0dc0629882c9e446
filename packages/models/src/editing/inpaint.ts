import { combine, consuming, normalNoise, splitKey } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import { countSteps, lastFrame } from '@langevin/samplers/solver';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';
import { planFor } from '../sampling/plan.js';
import { type RunOptions, runFields } from '../sampling/sampling-run.js';
import { keyedOnInputs } from './input-keys.js';
import { blend, holding, maskOfLatents } from './known-region.js';
import { partway, strengthField } from './partway.js';
import { editingRun, expectImages } from './start.js';

export interface InpaintOptions extends RunOptions {
  /** As for `imageToImage`, within the mask. By default 1, which paints anew from pure noise. */
  strength?: number;
  /** How many times each stretch of the grid is run, by default 1. More harmonise the seam (RePaint). */
  resamples?: number;
  /** The steps in a stretch, by default 2. */
  jumpLength?: number;
}

const JUMP_LENGTH = 2;
const MAX_TOTAL_STEPS = 10_000_000;
export const inpaintFields = {
  ...runFields,
  strength: strengthField.default(1),
  resamples: fields.count.max(1000).default(1),
  jumpLength: fields.count.default(JUMP_LENGTH),
};
const schema = section(inpaintFields);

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
export async function readMask(mask: tf.Tensor, images: tf.Tensor): Promise<tf.Tensor> {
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

/** The images where they are changed but not replaced, and zero elsewhere. */
function retouchedPart(images: tf.Tensor, masks: tf.Tensor, strength: number): tf.Tensor {
  const strengths = tf.mul(masks, strength);
  return tf.mul(images, tf.cast(tf.greater(tf.mul(strengths, tf.sub(1, strengths)), 0), 'float32'));
}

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
  const { strength, resamples, jumpLength, ...rest } = parseOptions(schema, options);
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
    const part = strength < 1 ? partway(model, run.plan, strength) : undefined;
    const straight = part?.plan ?? run.plan;
    const plan = { ...straight, levels: withJumps(straight.levels, jumpLength, resamples) };
    const shape = images.shape.slice(1);
    const latentShape = model.latentShapeFor(shape);
    // A network that was trained to inpaint is told the known region, and needs no holding to it.
    const isHeld = !model.conditions.takes('mask');
    return run.collect(shape, countSteps(plan), async ({ keys: own, frames, rowsOf }, tick) => {
      if (strength === 0) return rowsOf(images);
      const keys = await keyedOnInputs(
        own,
        tf.tidy(() => retouchedPart(rowsOf(images), rowsOf(masks), strength)),
      );
      const tensors = tf.tidy(() => {
        const known = isHeld || part ? run.encode(rowsOf(images)) : undefined;
        const painted = known && isHeld ? maskOfLatents(rowsOf(masks), known, images) : undefined;
        return {
          first: normalNoise(keys, latentShape),
          ...(known && { known }),
          ...(painted && { painted }),
        };
      });
      const { first, known, painted } = tensors;
      let draws = 0;
      const fresh = (): tf.Tensor => {
        const stream = `known ${draws++}`;
        return normalNoise(
          keys.map((key) => splitKey(key, stream)),
          latentShape,
        );
      };
      // RePaint's jumps need fresh noise. Without them the known region keeps the noise that it began with.
      const noise = resamples > 1 ? fresh : (): tf.Tensor => first;
      const latest = strength * model.schedule.last.t;
      const sampler = known && painted ? holding(straight, { known, painted, latest, noise }) : plan.sampler;
      try {
        const start = part && known ? part.start(known, first) : combine([plan.startScale, first]);
        const solved = await lastFrame(frames(start, { plan: { ...plan, sampler }, keys }), tick);
        return await consuming(solved, () =>
          tf.tidy(() => {
            const latents = part && known ? part.restrain(solved, known) : solved;
            return blend(rowsOf(masks), run.decode(latents), rowsOf(images));
          }),
        );
      } finally {
        tf.dispose(tensors);
      }
    });
  });
}

import { consuming, expectShape } from '@langevin/backend';
import { InputError, parseOptions, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import * as tf from '@tensorflow/tfjs-core';
import { listOf, type PromptOptions } from '../conditioners/prompts.js';
import type { DiffusionModel } from '../model.js';
import { checkResultSize } from '../sampling/generate.js';
import { type InvertOptions, inversionDefaults, invert, invertSchema } from './invert.js';
import { slerp } from './slerp.js';
import { stageProgress } from './stage-progress.js';

export interface InterpolateOptions extends InvertOptions {
  /** Images for each pair, both ends included. By default 8. */
  frames?: number;
  /** How many steps to take each way. By default 50. */
  steps?: number;
}

const STEPS = 50;
const MAX_FRAMES = 1_000_000;
const schema = section({ ...invertSchema.shape, frames: z.int().min(2).max(MAX_FRAMES).default(8) });

/**
 * Inverts both ends of each pair, and samples along the arc between the two noises: [pairs·frames, …].
 * As in `invert`, the sampler is DDIM, and by default there is no guidance.
 */
export async function interpolate(
  model: DiffusionModel,
  from: tf.Tensor,
  to: tf.Tensor,
  options: InterpolateOptions = {},
): Promise<tf.Tensor> {
  const {
    frames,
    iterations,
    onProgress,
    onBatch,
    labels: given,
    condition,
    prompts,
    negativePrompts,
    ...shared
  } = parseOptions(schema, options);
  // On a model's own coarser grid the two ends come back, but the frames between them stray.
  if (!Array.isArray(shared.spacing)) shared.steps ??= Math.min(STEPS, model.schedule.numTimesteps ?? STEPS);
  expectShape('The second images', to, from.shape);
  const pairs = from.shape[0];
  checkResultSize(pairs * frames, from.shape.slice(1), 'Ask for fewer frames.');
  shared.signal?.throwIfAborted();
  if (Array.isArray(given) && given.length > pairs)
    throw new InputError(
      `There are ${given.length} classes for ${pairs} pairs. Both ends of a pair share one class.`,
    );
  const ofPairs = model.conditioning(given, condition, true).slice(0, pairs);
  const pairOf = Array.from({ length: pairs * frames }, (_, index) => Math.floor(index / frames));
  const ofFrames = ofPairs.repeat(frames);
  /** Both ends of a pair, and all frames between, share its prompts. */
  const promptsOf = (rows: number[]): PromptOptions => {
    const [positive, negative] = [prompts, negativePrompts].map((texts) =>
      texts === undefined ? undefined : rows.map((pair) => listOf(texts)[pair % listOf(texts).length]),
    );
    return { prompts: positive, negativePrompts: negative };
  };
  const { layout } = model.network.weights;
  try {
    const ends = await consuming(tf.concat([from, to]), (images) =>
      invert(model, images, {
        ...shared,
        labels: ofPairs.labels,
        condition: ofPairs.tensors,
        ...promptsOf([...Array(pairs).keys()]),
        iterations,
        onProgress: stageProgress(onProgress, 0, 2),
      }),
    );
    const repeated = await consuming(ends, () =>
      tf.tidy(() =>
        [0, pairs].map((first) => tf.concat(pairOf.map((pair) => tf.slice(ends, first + pair, 1)))),
      ),
    );
    const shares = pairOf.map((_, index) => (index % frames) / (frames - 1));
    const noise = await slerp(repeated[0], repeated[1], shares).finally(() => tf.dispose(repeated));
    return await consuming(noise, () => {
      if (model.network.weights.layout !== layout)
        throw new InputError(
          "The model's adapters changed while it was interpolating. Wait for the call to end first.",
        );
      return model.generate({
        ...inversionDefaults(model),
        ...shared,
        guidance: shared.guidance ?? 1,
        labels: ofFrames.labels ?? model.nullLabel,
        condition: ofFrames.tensors,
        ...promptsOf(pairOf),
        noise,
        onBatch,
        shape: from.shape.slice(1),
        onProgress: stageProgress(onProgress, 1, 2),
      });
    });
  } finally {
    ofPairs.dispose();
    ofFrames.dispose();
  }
}

import { combine, consuming } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
import { invertDdim } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import { promptFields } from '../conditioners/prompts.js';
import type { DiffusionModel } from '../model.js';
import { type RunOptions, runFields } from '../sampling/sampling-run.js';
import { editingRun } from './start.js';

export interface InvertOptions
  extends Pick<
    RunOptions,
    | 'steps'
    | 'spacing'
    | 'labels'
    | 'condition'
    | 'prompts'
    | 'negativePrompts'
    | 'guidance'
    | 'useEma'
    | 'batchSize'
    | 'signal'
    | 'onProgress'
    | 'onBatch'
  > {
  /** The most network calls a step, by default 20. A step ends once it is solved, which mostly takes two or three. */
  iterations?: number;
}

const { steps, spacing, labels, condition, guidance, useEma, batchSize, signal, onProgress, onBatch } =
  runFields;
export const invertFields = {
  steps,
  spacing,
  labels,
  condition,
  ...promptFields,
  guidance,
  useEma,
  batchSize,
  signal,
  onProgress,
  onBatch,
  iterations: fields.count.max(10_000).default(20),
};
const invertSchema = section(invertFields);

/** The options of `generate` that undo `invert`, besides any that `invert` was given. */
export function inversionDefaults(model: DiffusionModel): RunOptions {
  return { sampler: 'ddim', eta: 0, clipDenoised: false, guidance: 1, labels: model.nullLabel };
}

/**
 * @deprecated Use `inversionDefaults`.
 * @alias
 */
export const wayBack = inversionDefaults;

/**
 * From images to the starting noise that deterministic DDIM, with no clipping, takes back to them. By default it
 * takes the model's own number of steps, with no guidance.
 */
export async function invert(
  model: DiffusionModel,
  images: tf.Tensor,
  options: InvertOptions = {},
): Promise<tf.Tensor> {
  const { iterations, ...given } = parseOptions(invertSchema, options);
  const run = editingRun(
    model,
    images,
    {
      ...inversionDefaults(model),
      ...given,
      labels: given.labels,
      guidance: given.guidance ?? 1,
    },
    'inversion',
  );
  const { levels, startScale } = run.plan;
  return run.collect(images.shape.slice(1), levels.length - 1, async ({ denoiser, rowsOf }, onStep) => {
    const latents = tf.tidy(() => model.encode(rowsOf(images)));
    const noisy = await consuming(latents, () =>
      invertDdim(denoiser, latents, run.plan, { iterations, signal: given.signal, onStep }),
    );
    return consuming(noisy, () => combine([1 / startScale, noisy]));
  });
}

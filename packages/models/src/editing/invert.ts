import { combine, consuming } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
import { invertDdim } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';
import { type RunOptions, runFields } from '../sampling/sampling-run.js';
import { editingRun } from './start.js';

/** The options that `invert` shares with `generate`. */
const SHARED = {
  steps: true,
  spacing: true,
  shift: true,
  labels: true,
  condition: true,
  prompts: true,
  negativePrompts: true,
  weightedPrompts: true,
  clipSkip: true,
  textualInversions: true,
  guidance: true,
  useEma: true,
  batchSize: true,
  signal: true,
  onProgress: true,
  onBatch: true,
  onStart: true,
} as const;

export interface InvertOptions extends Pick<RunOptions, keyof typeof SHARED> {
  /** The most network calls a step, by default 20. A step ends once it is solved, which mostly takes two or three. */
  iterations?: number;
}

export const invertSchema = section({
  ...section(runFields).pick(SHARED).shape,
  iterations: fields.count.max(10_000).default(20),
});

/** The options of `generate` that undo `invert`, besides any that `invert` was given. */
export function inversionDefaults(model: DiffusionModel): RunOptions {
  return { sampler: 'ddim', eta: 0, clipDenoised: false, guidance: 1, labels: model.nullLabel };
}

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
  const settings = {
    ...inversionDefaults(model),
    ...given,
    labels: given.labels,
    guidance: given.guidance ?? 1,
  };
  const run = editingRun(model, images, { ...settings, endsInNoise: true });
  const { levels, startScale } = run.plan;
  return run.collect(images.shape.slice(1), levels.length - 1, async ({ denoiser, rowsOf }, onStep) => {
    const latents = tf.tidy(() => model.encode(rowsOf(images)));
    const noisy = await consuming(latents, () =>
      invertDdim(denoiser, latents, run.plan, { iterations, signal: given.signal, onStep }),
    );
    return consuming(noisy, () => combine([1 / startScale, noisy]));
  });
}

import {
  combine,
  consuming,
  expectShape,
  type Key,
  normalNoise,
  randomKey,
  splitKey,
} from '@langevin/backend';
import { fields, InputError, parseOptions, section, warn } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { Schedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { type Plan, planSampling, type SolverOptions, solverFields } from './plan.js';
import type { Denoiser } from './sampler.js';
import { lastFrame, solve } from './solve.js';

export interface Progress {
  /** Counts from 1 to `steps`. */
  step: number;
  steps: number;
}

export interface SampleOptions extends SolverOptions {
  /** The noise levels that the denoiser knows. */
  schedule: Schedule;
  /** Of the result, with the batch first. */
  shape: readonly number[];
  /** By default 0. Sample i depends on the seed and on i alone. */
  seed?: number;
  /** Standard normal noise to start from, in place of the seed's. */
  noise?: tf.Tensor;
  /** Stops between two steps, and the call rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Is called after each step. */
  onProgress?: (progress: Progress) => void;
}

const optionsSchema = section({
  ...solverFields,
  schedule: fields.objectWith<Schedule>('level', 'a schedule, as from createSchedule'),
  shape: z.array(fields.count).min(1),
  seed: fields.seed.optional(),
  noise: z.instanceof(tf.Tensor).optional(),
  signal: fields.signal,
  onProgress: fields.callback<(progress: Progress) => void>(),
});

const MAX_TENSOR_VALUES = 2 ** 30;
const MAX_BATCH_SIZE = 2 ** 24;

/**
 * The keys of the samples numbered `first` to `first + count − 1`. Each also draws its sample's starting noise.
 * Whatever works on finished samples needs a `stream` of its own, or it would add the noise that they came from.
 */
export function sampleKeys(seed: number, count: number, first = 0, stream = 'sampling'): Key[] {
  if (count > MAX_BATCH_SIZE)
    throw new InputError(`A batch of ${count} samples is over the limit of ${MAX_BATCH_SIZE}.`);
  const root = splitKey(randomKey(seed), stream);
  return Array.from({ length: count }, (_, index) => splitKey(root, first + index));
}

/** Warns of a seed that has nothing left to draw. */
export function warnOfUnusedSeed({ sampler }: Plan, options: { seed?: unknown; noise?: unknown }): void {
  if (options.noise && options.seed !== undefined && !sampler.stochastic)
    warn('The seed has no effect: the starting noise is given, and the sampler draws no more.');
}

/** Turns noise into samples. By default it clips nothing. */
export async function sample(denoiser: Denoiser, options: SampleOptions): Promise<tf.Tensor> {
  const { schedule, shape, seed, noise, signal, onProgress, ...solver } = parseOptions(
    optionsSchema,
    options,
  );
  if (tf.util.sizeFromShape(shape) > MAX_TENSOR_VALUES)
    throw new InputError(`shape is [${shape.join(', ')}], but the limit is ${MAX_TENSOR_VALUES} values.`);
  expectShape('noise', noise, shape);
  const plan = planSampling(schedule, solver);
  warnOfUnusedSeed(plan, options);
  const keys = sampleKeys(seed ?? 0, shape[0]);
  const start = tf.tidy(() => combine([plan.startScale, noise ?? normalNoise(keys, shape.slice(1))]));
  const frames = solve(plan.bound(denoiser), start, plan, { keys, signal });
  return consuming(start, () => lastFrame(frames, ({ step, steps }) => onProgress?.({ step, steps })));
}

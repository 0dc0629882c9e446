import { yieldToEventLoop } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import { type Augmentation, augmentSchema, type Dataset, type Samples, ShuffledStream } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import * as z from 'zod';
import { checkSamples, expectDataset } from './check-data.js';
import { type Batch, withBatch } from './step/batch.js';
import type { StepOutcome } from './step/gradient-step.js';
import { type Reducer, shareOf } from './step/reducer.js';

export interface StepMetrics extends StepOutcome {
  /** Counts from 1, over the trainer's whole life. */
  step: number;
  /** The type of the objective, such as `autoencoder`, in every stage but the last. */
  stage?: string;
  /** The loss of the objective's critic, if it has one. */
  criticLoss?: number;
  /** The speed of this step alone. */
  imagesPerSecond: number;
}

export interface TrainingProgress extends StepMetrics {
  /** The step at which this call ends. With `minutes` it moves. */
  steps: number;
  /** Passes over the data so far, as a fraction. */
  epoch: number;
}

/** Training waits for what these return. */
export interface Callback {
  /** Is called after each step. */
  onStep?(progress: TrainingProgress): unknown;
  /** Is called after a step that completes a pass over the data. */
  onEpochEnd?(progress: TrainingProgress): unknown;
}

export interface FitOptions {
  /** How many more steps to take, unless `epochs` or `minutes` is given. */
  steps?: number;
  /** How many more passes to make over the data, rounded up to a whole step. */
  epochs?: number;
  /** Takes as many steps as fit in this time, pauses not counted, and records them in the config's `stepPlan`. */
  minutes?: number;
  /** Samples in each step, over all ranks, by default 16. */
  batchSize?: number;
  /** Random mirroring (`flip`), moving (`shift`) and enlarging (`zoom`) of the images, by default none. */
  augment?: Augmentation;
  /** Objects with `onStep` or `onEpochEnd`, which training calls in order and waits for. */
  callbacks?: readonly Callback[];
  /** Stops between two steps, and `fit` rejects with the signal's reason. The trainer stays usable. */
  signal?: AbortSignal;
  /** Is called after each step with its metrics, and is not waited for. */
  onProgress?: (progress: TrainingProgress) => void;
}

const hook = fields.callback<(progress: TrainingProgress) => unknown>();

/** A year. */
export const minutesField = z.number().positive().max(525_600).optional();

export const fitSchema = section({
  steps: z.int().min(0).optional(),
  epochs: z.number().positive().optional(),
  minutes: minutesField,
  batchSize: fields.count.max(2 ** 24).default(16),
  augment: augmentSchema,
  callbacks: z
    .array(
      z.custom<Callback>(
        (value) =>
          [(value as Callback)?.onStep, (value as Callback)?.onEpochEnd].some(
            (method) => typeof method === 'function',
          ),
        'expected an object with onStep or onEpochEnd.',
      ),
    )
    .default([]),
  signal: fields.signal,
  onProgress: hook,
});

/** It has either `steps` or `minutes`. */
export type FitPlan = Omit<z.output<typeof fitSchema>, 'epochs'>;

export function planFit(dataset: Dataset, options: FitOptions): FitPlan {
  expectDataset(dataset);
  const { steps, epochs, ...rest } = parseOptions(fitSchema, options);
  if ([steps, epochs, rest.minutes].filter((length) => length !== undefined).length !== 1)
    throw new InputError('fit needs either steps or epochs, or else minutes.');
  return { ...rest, steps: epochs ? Math.ceil((epochs * dataset.size) / rest.batchSize) : steps };
}

/** What the loop needs of a trainer. */
export interface Stepper {
  model: DiffusionModel;
  seed: number;
  step: number;
  position: number;
  reducer?: Reducer;
  /** The step to end at, which `take` may move. */
  lastStep(): number;
  take(batch: Batch): Promise<Omit<StepMetrics, 'imagesPerSecond'>>;
}

/** Batches that are read ahead, so that decoding overlaps with training. */
const READ_AHEAD = 2;

/** Feeds batches to `take`, and returns the last step's metrics. */
export async function runSteps(
  dataset: Dataset,
  plan: FitPlan,
  { model, seed, step, position, reducer, lastStep, take }: Stepper,
): Promise<TrainingProgress | undefined> {
  const { batchSize, augment, callbacks, signal, onProgress } = plan;
  const stream = new ShuffledStream(dataset, { seed, augment });
  const { offset, count } = shareOf(batchSize, reducer);
  const pending: Promise<Samples>[] = [];
  const epochAfter = (batches: number): number => (position + batches * batchSize) / dataset.size;
  let progress: TrainingProgress | undefined;
  try {
    for (let done = 0; step + done < lastStep(); done++) {
      const started = performance.now();
      await yieldToEventLoop(signal);
      while (pending.length <= READ_AHEAD && step + done + pending.length < lastStep()) {
        const reading = stream.read(position + (done + pending.length) * batchSize + offset, count);
        // A failed read is reported when its turn comes.
        reading.catch(() => {});
        pending.push(reading);
      }
      const place = { seed, position: position + done * batchSize, offset, batchSize, training: true };
      const read = checkSamples(model, await (pending.shift() as Promise<Samples>));
      const metrics = await withBatch(read, dataset.shape, place, take);
      const imagesPerSecond = (1000 * batchSize) / (performance.now() - started);
      progress = { ...metrics, imagesPerSecond, steps: lastStep(), epoch: epochAfter(done + 1) };
      onProgress?.(progress);
      for (const callback of callbacks) await callback.onStep?.(progress);
      if (Math.floor(progress.epoch) === Math.floor(epochAfter(done))) continue;
      for (const callback of callbacks) await callback.onEpochEnd?.(progress);
    }
    return progress;
  } finally {
    await Promise.allSettled(pending);
  }
}

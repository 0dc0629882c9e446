import { combine, expectShape, normalNoise } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import { MAX_SAMPLE_VALUES } from '@langevin/config/internal';
import type { Frame } from '@langevin/samplers';
import { checkTensorSize, countSteps, lastFrame, solve, warnOfUnusedSeed } from '@langevin/samplers/internal';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { DenoisingModel } from './denoising-model.js';
import { type Batch, consuming, type RunOptions, runFields, SamplingRun } from './sampling-run.js';

export interface GenerateOptions extends RunOptions {
  /** By default the rows of `noise`, or the most rows of `labels` and `condition`, or 1. */
  nSamples?: number;
  /** The shape of one sample, if not the config's `inputShape`. */
  shape?: readonly number[];
  /** Standard normal noise to start from, in place of the seed's: [nSamples, …latentShape]. */
  noise?: tf.Tensor;
}

const MAX_RESULT_VALUES = 2 ** 28;

const generateSchema = section({
  ...runFields,
  nSamples: fields.count.optional(),
  shape: z.array(fields.count).optional(),
  noise: z.instanceof(tf.Tensor).optional(),
});

interface Generation {
  run: SamplingRun;
  count: number;
  shape: readonly number[];
  frames(batch: Batch): AsyncGenerator<Frame>;
}

/** Refuses `count` samples of a shape if they are too many for one result. */
export function checkResultSize(count: number, shape: readonly number[], advice: string): void {
  const values = tf.util.sizeFromShape([...shape]);
  if (values > MAX_SAMPLE_VALUES)
    throw new InputError(
      `shape is [${shape.join(', ')}], but a sample may hold at most ${MAX_SAMPLE_VALUES} values.`,
    );
  if (count * values > MAX_RESULT_VALUES) {
    throw new InputError(
      `${count} samples exceed the limit of ${MAX_RESULT_VALUES} values a call, which is ${Math.floor(MAX_RESULT_VALUES / values)} samples of this size. ${advice}`,
    );
  }
}

function begin(model: DenoisingModel, options: GenerateOptions): Generation {
  const { inputShape } = model.config;
  const { noise, labels, signal, shape = inputShape } = options;
  const rows = Object.values(options.condition ?? {}).map((tensor) => tensor?.shape[0] ?? 1);
  const count =
    options.nSamples ?? noise?.shape[0] ?? Math.max(Array.isArray(labels) ? labels.length : 1, ...rows);
  if (shape.length !== inputShape.length || shape.at(-1) !== inputShape.at(-1)) {
    throw new InputError(
      `shape is [${shape.join(', ')}], but only the height and width of [${inputShape.join(', ')}] can change.`,
    );
  }
  checkResultSize(count, shape, 'Draw fewer, with several seeds.');
  const latentShape = model.latentShapeFor(shape);
  expectShape('noise', noise, [count, ...latentShape]);
  const run = new SamplingRun(model, count, options);
  warnOfUnusedSeed(run.plan, options);
  async function* frames({ keys, denoiser, rowsOf }: Batch): AsyncGenerator<Frame> {
    const start = tf.tidy(() =>
      combine([run.plan.startScale, noise ? rowsOf(noise) : normalNoise(keys, latentShape)]),
    );
    try {
      yield* solve(denoiser, start, run.plan, { keys, signal });
    } finally {
      start.dispose();
    }
  }
  return { run, count, shape, frames };
}

export async function generate(model: DenoisingModel, options: GenerateOptions): Promise<tf.Tensor> {
  const { run, shape, frames } = begin(model, parseOptions(generateSchema, options));
  return run.collect(shape, countSteps(run.plan), async (batch, tick) =>
    consuming(await lastFrame(frames(batch), tick), (latents) => model.decode(latents)),
  );
}

/** `keepsAll` says that the caller will stack every step. */
export async function* generateSteps(
  model: DenoisingModel,
  options: GenerateOptions,
  keepsAll = false,
): AsyncGenerator<Frame> {
  const { run, count, shape, frames } = begin(
    model,
    parseOptions(generateSchema.omit({ batchSize: true, onBatch: true }), options),
  );
  try {
    if (keepsAll) checkTensorSize('The trajectory', [countSteps(run.plan), count, ...shape]);
    for await (const { x, x0, ...frame } of frames(run.batch(0, count))) {
      let decoded: { x: tf.Tensor; x0: tf.Tensor };
      try {
        decoded = tf.tidy(() => ({ x: model.decode(x), x0: model.decode(x0) }));
      } finally {
        tf.dispose([x, x0]);
      }
      yield { ...frame, ...decoded };
      options.onProgress?.({ step: frame.step, steps: frame.steps });
    }
  } finally {
    run.dispose();
  }
}

import { combine, consuming, expectShape, normalNoise } from '@langevin/backend';
import { fields, InputError, MAX_SAMPLE_VALUES, parseOptions, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { Frame } from '@langevin/samplers';
import { countSteps, lastFrame, warnOfUnusedSeed } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import type { Labels } from '../conditioners/labels.js';
import type { DenoisingModel } from '../denoising-model.js';
import { readToHost } from '../host-values.js';
import type { ResultBytes } from './job.js';
import { bytesOf } from './memory.js';
import { type Batch, labelsOrTensor, type RunOptions, runFields, SamplingRun } from './sampling-run.js';

export interface GenerateOptions extends RunOptions {
  /** By default the rows of `noise`, or the most rows of `seed`, `labels`, `prompts`, `condition` and `controls`, or 1. */
  nSamples?: number;
  /** The shape of one sample, if not that of the first control or the config's `inputShape`. */
  shape?: readonly number[];
  /** Standard normal noise to start from, in place of the seed's: [nSamples, …latentShape]. */
  noise?: tf.Tensor;
}

/** What a call takes. `GenerateOptions` itself has plain labels, so that it fits the editing calls too. */
export interface GenerateInput extends Omit<GenerateOptions, 'labels'> {
  /** Sample i gets entry i mod k of k classes, which may be a tensor of their numbers. */
  labels?: Labels;
}

export interface TrajectoryOptions extends Omit<GenerateInput, 'batchSize' | 'onBatch'> {
  /** Keeps every k-th step, and the last. By default 1. */
  every?: number;
}

const MAX_RESULT_VALUES = 2 ** 28;
const MAX_TRAJECTORY_VALUES = 2 ** 30;

const generateSchema = section({
  ...runFields,
  labels: labelsOrTensor,
  nSamples: fields.count.optional(),
  shape: z.array(fields.count).optional(),
  noise: z.instanceof(tf.Tensor).optional(),
});

const { batchSize: _, onBatch: __, ...oneBatchFields } = generateSchema.shape;
const trajectorySchema = section({ ...oneBatchFields, every: fields.count.default(1) });

interface Generation {
  run: SamplingRun;
  count: number;
  shape: readonly number[];
  framesOf(batch: Batch): AsyncGenerator<Frame>;
}

/** Refuses `count` samples of a shape if they are too many for one result. */
export function checkResultSize(count: number, shape: readonly number[], advice: string): void {
  const values = tf.util.sizeFromShape([...shape]);
  // One sample that is too large is refused with a size that fits.
  if (values <= MAX_SAMPLE_VALUES && count * values > MAX_RESULT_VALUES) {
    throw new InputError(
      `${count} samples exceed the limit of ${MAX_RESULT_VALUES} values a call, which is ${Math.floor(MAX_RESULT_VALUES / values)} samples of this size. ${advice}`,
    );
  }
}

/** The size of the first control, in whole latents, or else that of the first reference or the config's. */
function usualShape(
  { config: { inputShape }, latentShape, conditions }: DenoisingModel,
  { controls, references }: GenerateOptions,
): readonly number[] {
  if (!controls?.[0] || inputShape.length !== 3) return conditions.shapeFor({ references });
  const factor = inputShape[0] / latentShape[0];
  const sides = controls[0].images.shape.slice(1, 3).map((side) => Math.max(factor, side - (side % factor)));
  return [...sides, inputShape[2]];
}

function begin(model: DenoisingModel, options: GenerateOptions): Generation {
  const { inputShape } = model.config;
  const { noise, labels, seed, controls = [], references = [], shape = usualShape(model, options) } = options;
  const rows = [
    ...Object.values(options.condition ?? {}),
    ...references,
    ...controls.map(({ images }) => images),
  ].map((tensor) => tensor?.shape[0] ?? 1);
  const lengths = [labels, options.prompts, seed].map((list) => (Array.isArray(list) ? list.length : 1));
  const count = options.nSamples ?? noise?.shape[0] ?? Math.max(1, ...lengths, ...rows);
  if (shape.length !== inputShape.length || shape.at(-1) !== inputShape.at(-1)) {
    throw new InputError(
      `shape is [${shape.join(', ')}], but only the ${inputShape.length === 2 ? 'length' : 'height and width'} of [${inputShape.join(', ')}] can change.`,
    );
  }
  checkResultSize(count, shape, 'Draw fewer, with several seeds.');
  const latentShape = model.latentShapeFor(shape);
  expectShape('noise', noise, [count, ...latentShape]);
  // Noise alone must give back the image that `invert` made it from.
  const drawsConditions = model.conditions.takes('seed') && (!noise || seed !== undefined);
  const run = new SamplingRun(model, count, { ...options, shape, drawsConditions });
  if (!drawsConditions) warnOfUnusedSeed(run.plan, options);
  const framesOf = ({ keys, rowsOf, frames }: Batch): AsyncGenerator<Frame> =>
    frames(
      tf.tidy(() => combine([run.plan.startScale, noise ? rowsOf(noise) : normalNoise(keys, latentShape)])),
    );
  return { run, count, shape, framesOf };
}

export async function generate(model: DenoisingModel, options: GenerateInput): Promise<tf.Tensor> {
  const { labels: given, ...rest } = parseOptions(generateSchema, options);
  const labels = given instanceof tf.Tensor ? await readToHost('labels', given) : given;
  const { run, shape, framesOf } = begin(model, { ...rest, labels });
  return run.collect(shape, countSteps(run.plan), async (batch, tick) =>
    consuming(await lastFrame(framesOf(batch), tick), (latents) => run.decode(latents)),
  );
}

/** `keepsAll` says that the caller will stack the frames. */
export async function* generateSteps(
  model: DenoisingModel,
  options: TrajectoryOptions,
  keepsAll = false,
): AsyncGenerator<Frame> {
  const { labels: given, every, ...rest } = parseOptions(trajectorySchema, options);
  const labels = given instanceof tf.Tensor ? await readToHost('labels', given) : given;
  const { run, count, shape, framesOf } = begin(model, { ...rest, labels });
  try {
    const stacked = [Math.ceil(countSteps(run.plan) / every), count, ...shape];
    if (keepsAll && tf.util.sizeFromShape(stacked) > MAX_TRAJECTORY_VALUES)
      throw new InputError(
        `The trajectory is [${stacked.join(', ')}], but the limit is ${MAX_TRAJECTORY_VALUES} values.`,
      );
    // Each frame has two pictures, and stacking copies them.
    const kept = 2 * bytesOf(keepsAll ? stacked : stacked.slice(1));
    const bytes: ResultBytes = keepsAll ? [kept - kept / stacked[0], 2 * kept] : [0, kept];
    await run.prepare(shape, count, bytes);
    for await (const { x, x0, ...frame } of framesOf(run.batch(0, count))) {
      const shown: tf.Tensor[] = [];
      try {
        if (frame.step % every === 0 || frame.step === frame.steps)
          for (const latents of [x, x0]) shown.push(await run.screened(tf.tidy(() => run.decode(latents))));
      } catch (error) {
        tf.dispose(shown);
        throw error;
      } finally {
        tf.dispose([x, x0]);
      }
      if (shown.length > 0) yield { ...frame, x: shown[0], x0: shown[1] };
      options.onProgress?.({ step: frame.step, steps: frame.steps });
    }
  } finally {
    run.dispose();
  }
}

export async function generateTrajectory(
  model: DenoisingModel,
  options: TrajectoryOptions,
): Promise<{ x: tf.Tensor; x0: tf.Tensor }> {
  const frames: Frame[] = [];
  try {
    for await (const frame of generateSteps(model, options, true)) frames.push(frame);
    return tf.tidy(() => ({
      x: tf.stack(frames.map(({ x }) => x)),
      x0: tf.stack(frames.map(({ x0 }) => x0)),
    }));
  } finally {
    for (const { x, x0 } of frames) tf.dispose([x, x0]);
  }
}

import { consuming } from '@langevin/backend';
import type { Dataset } from '@langevin/data';
import type { DiffusionModel, GenerateOptions } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import type { Parts } from '../inputs/data.js';
import { evenlySpaced } from '../inputs/images.js';
import { captionSheet } from '../outputs/caption-sheet.js';
import { conditionImages, sideBySide } from '../outputs/side-by-side.js';
import { encodeGrid, expectFinite } from '../outputs/write.js';
import type { Files } from '../run/folder.js';

const MAX_COLUMNS = 16;
const MAX_ROWS = 8;
/** From this many pixels on, a picture of a text model takes minutes on a CPU. */
const COSTLY_PIXELS = 256 ** 2;
const FEW_STEPS = 20;

type Draw = (options: GenerateOptions) => Promise<tf.Tensor>;

interface Grid {
  images: tf.Tensor;
  columns: number;
  /** One for each row. */
  prompts?: string[];
}

const isCostly = ({ takesPrompts, config: { inputShape } }: DiffusionModel): boolean =>
  takesPrompts && inputShape[0] * inputShape[1] >= COSTLY_PIXELS;

export const fewestSamples = (model: DiffusionModel): number => (isCostly(model) ? 2 : 4);

/** How previews sample, where that is not as the model does. */
export function previewOptions(
  model: DiffusionModel,
): Pick<GenerateOptions, 'sampler' | 'steps' | 'batchSize'> {
  const { numInferenceSteps } = model.config;
  if (isCostly(model)) return { steps: Math.min(FEW_STEPS, numInferenceSteps ?? Infinity), batchSize: 1 };
  // A published DDPM would take every one of its 1,000 timesteps.
  const isSlow = numInferenceSteps === undefined && model.defaultSampler === 'ddpm';
  return isSlow
    ? { sampler: 'ddim', steps: Math.min(FEW_STEPS, model.schedule.numTimesteps ?? Infinity) }
    : {};
}

/** For each of the first pairs: the conditions, what the model draws from them, and the true image. */
async function drawPairs(model: DiffusionModel, pairs: Dataset, count: number, draw: Draw): Promise<Grid> {
  const across = pairs.captions ? 1 : Math.max(1, Math.round(Math.sqrt(count / 3)));
  const nSamples = pairs.captions
    ? Math.min(MAX_ROWS, Math.round(count))
    : across * Math.round(count / across);
  const samples = await pairs.read(Array.from({ length: nSamples }, (_, index) => index % pairs.size));
  const labels = model.numClasses > 0 ? samples.labels : undefined;
  const [prompts, condition] = [samples.captions, conditionImages(samples)];
  const shown = [...Object.values(condition), tf.tensor(samples.values, [nSamples, ...pairs.shape])];
  try {
    shown.splice(-1, 0, await draw({ labels, prompts, condition, nSamples }));
    return { images: await sideBySide(shown), columns: shown.length * across, prompts };
  } finally {
    tf.dispose(shown);
  }
}

/** A row for each of a few captions. */
async function drawPrompts(
  model: DiffusionModel,
  { captions }: Dataset,
  count: number,
  draw: Draw,
): Promise<Grid> {
  const prompts = evenlySpaced([...new Set(captions)], Math.min(MAX_ROWS, Math.round(count)));
  const columns = Math.min(MAX_COLUMNS, Math.round(count / prompts.length));
  const each = prompts.flatMap((prompt) => new Array<string>(columns).fill(prompt));
  // A model with no null class needs one.
  const labels = model.numClasses > 0 && model.nullLabel === undefined ? [0] : undefined;
  return { images: await draw({ nSamples: each.length, prompts: each, labels }), columns, prompts };
}

/** A column for each class. */
async function drawClasses({ numClasses }: DiffusionModel, count: number, draw: Draw): Promise<Grid> {
  const columns = numClasses > 1 ? Math.min(numClasses, MAX_COLUMNS) : Math.round(Math.sqrt(count));
  const rows = Math.max(1, Math.min(MAX_ROWS, Math.round(count / columns)));
  const labels = numClasses > 1 ? [...Array(columns).keys()] : undefined;
  return { images: await draw({ nSamples: rows * columns, labels }), columns };
}

/** How many of the model's images have as many pixels as `count` of 28×28. */
export function countLike(model: DiffusionModel, count: number): number {
  const [height, width] = model.config.inputShape;
  return Math.max(fewestSamples(model), Math.min(count, (count * 28 * 28) / (height * width)));
}

/**
 * A grid of about `count` images, always from the same noise, as the PNG at `path` and any sheet of prompts.
 * A model that needs conditions or prompts gets those of the data. `inspect` is lent all samples but those of pairs.
 */
export async function drawPreview(
  path: string,
  model: DiffusionModel,
  { dataset, validation = dataset }: Parts,
  count: number,
  signal?: AbortSignal,
  inspect?: (samples: tf.Tensor) => Promise<void>,
): Promise<Files> {
  const draw: Draw = async (options) => {
    const images = await model.generate({ ...previewOptions(model), ...options, signal });
    await expectFinite(images);
    return images;
  };
  // Pairs are shown from the held-out data. Prompts are not, since only those of training would bring out copies.
  const isPaired = Object.keys(model.conditions.pictures).length > 0;
  const { images, columns, prompts } = await (isPaired
    ? drawPairs(model, validation, Math.max(fewestSamples(model), count / 3), draw)
    : dataset.captions
      ? drawPrompts(model, dataset, count, draw)
      : drawClasses(model, count, draw));
  return consuming(images, async () => {
    if (!isPaired) await inspect?.(images);
    const png = await encodeGrid(images, columns);
    const files: Files = new Map([[path, png]]);
    if (!prompts) return files;
    const [, height, width] = images.shape as number[];
    const size = { width: columns * width, height: prompts.length * height };
    return files.set(path.replace(/\.png$/, '.svg'), captionSheet(png, size, prompts));
  });
}

import { consuming } from '@langevin/backend';
import type { Dataset } from '@langevin/data';
import { signPng } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { evenlySpaced } from '../evenly-spaced.js';
import { encodeGrid, expectFinite } from '../output.js';
import { conditionImages, sideBySide } from '../side-by-side.js';
import { captionSheet } from './caption-sheet.js';
import type { Files } from './run-folder.js';

const MAX_COLUMNS = 16;
const MAX_ROWS = 8;
/** From this many pixels on, a picture of a text model takes minutes on a CPU. */
const COSTLY_PIXELS = 256 ** 2;
const FEW_STEPS = 20;

interface Grid {
  images: tf.Tensor;
  columns: number;
  /** One for each row. */
  prompts?: string[];
}

const isCostly = ({ config: { textEncoder, inputShape } }: DiffusionModel): boolean =>
  textEncoder !== undefined && inputShape[0] * inputShape[1] >= COSTLY_PIXELS;

export const fewestSamples = (model: DiffusionModel): number => (isCostly(model) ? 2 : 4);

/** How previews sample, where that is not as the model does. */
export function previewOptions(model: DiffusionModel): {
  sampler?: 'ddim';
  steps?: number;
  batchSize?: number;
} {
  const { numInferenceSteps } = model.config;
  if (isCostly(model)) return { steps: Math.min(FEW_STEPS, numInferenceSteps ?? Infinity), batchSize: 1 };
  // A published DDPM would take every one of its 1,000 timesteps.
  const isSlow = numInferenceSteps === undefined && model.defaultSampler === 'ddpm';
  return isSlow
    ? { sampler: 'ddim', steps: Math.min(FEW_STEPS, model.schedule.numTimesteps ?? Infinity) }
    : {};
}

/** For each of the first pairs: the condition, what the model draws from it, and the true image. */
async function drawPairs(
  model: DiffusionModel,
  pairs: Dataset,
  count: number,
  signal?: AbortSignal,
): Promise<Grid> {
  const across = pairs.captions ? 1 : Math.max(1, Math.round(Math.sqrt(count / 3)));
  const nSamples = pairs.captions
    ? Math.min(MAX_ROWS, Math.round(count))
    : across * Math.round(count / across);
  const samples = await pairs.read(Array.from({ length: nSamples }, (_, index) => index % pairs.size));
  const labels = model.numClasses > 0 ? samples.labels : undefined;
  const prompts = samples.captions;
  const shown = [
    conditionImages(samples) as tf.Tensor,
    tf.tensor(samples.values, [nSamples, ...pairs.shape]),
  ];
  try {
    const told = { labels, prompts, condition: { image: shown[0] } };
    shown.splice(1, 0, await model.generate({ ...previewOptions(model), ...told, nSamples, signal }));
    await expectFinite(shown[1]);
    return { images: await sideBySide(shown), columns: 3 * across, prompts };
  } finally {
    tf.dispose(shown);
  }
}

/** A row for each of a few captions. */
async function drawPrompts(
  model: DiffusionModel,
  captions: readonly string[],
  count: number,
  signal?: AbortSignal,
): Promise<Grid> {
  const prompts = evenlySpaced([...new Set(captions)], Math.min(MAX_ROWS, Math.round(count)));
  const columns = Math.min(MAX_COLUMNS, Math.round(count / prompts.length));
  const each = prompts.flatMap((prompt) => new Array<string>(columns).fill(prompt));
  // A model with no null class needs one.
  const labels = model.numClasses > 0 && model.nullLabel === undefined ? [0] : undefined;
  const options = { ...previewOptions(model), nSamples: each.length, prompts: each, labels, signal };
  return { images: await model.generate(options), columns, prompts };
}

/** A column for each class. */
async function drawClasses(model: DiffusionModel, count: number, signal?: AbortSignal): Promise<Grid> {
  const { numClasses } = model;
  const columns = numClasses > 1 ? Math.min(numClasses, MAX_COLUMNS) : Math.round(Math.sqrt(count));
  const rows = Math.max(1, Math.min(MAX_ROWS, Math.round(count / columns)));
  const labels = numClasses > 1 ? [...Array(columns).keys()] : undefined;
  return {
    images: await model.generate({ ...previewOptions(model), nSamples: rows * columns, labels, signal }),
    columns,
  };
}

/** How many of the model's images have as many pixels as `count` of 28×28. */
export function countLike(model: DiffusionModel, count: number): number {
  const [height, width] = model.config.inputShape;
  return Math.max(fewestSamples(model), Math.min(count, (count * 28 * 28) / (height * width)));
}

/** Pairs are shown from the held-out data. Prompts are not, since only those of training would bring out copies. */
export function shownData({ dataset, validation }: { dataset: Dataset; validation?: Dataset }): Dataset {
  return (dataset.condition?.image && validation) || dataset;
}

/** Where a grid is shown with its prompts. */
const sheetOf = (path: string): string => path.replace(/\.png$/, '.svg');

/**
 * A grid of about `count` images, always from the same noise, as the PNG at `path` and any sheet of prompts.
 * A model that needs conditions or prompts gets those of `data`. `inspect` is lent all samples but those of pairs.
 */
export async function drawPreview(
  path: string,
  model: DiffusionModel,
  data: Dataset,
  count: number,
  signal?: AbortSignal,
  inspect?: (samples: tf.Tensor) => Promise<void>,
): Promise<Files> {
  const isPaired = model.config.condition?.image;
  const { images, columns, prompts } = await (isPaired
    ? drawPairs(model, data, Math.max(fewestSamples(model), count / 3), signal)
    : data.captions
      ? drawPrompts(model, data.captions, count, signal)
      : drawClasses(model, count, signal));
  return consuming(images, async () => {
    if (!isPaired) await inspect?.(images);
    const png = signPng(await encodeGrid(images, columns), 'grid');
    const files: Files = new Map([[path, png]]);
    if (!prompts) return files;
    const [, height, width] = images.shape as number[];
    const size = { width: columns * width, height: prompts.length * height };
    return files.set(sheetOf(path), captionSheet(png, size, prompts));
  });
}

import { consuming } from '@langevin/backend';
import type { Dataset } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { encodeGrid, expectFinite } from '../output.js';
import { conditionImages, sideBySide } from '../side-by-side.js';

const MAX_COLUMNS = 16;

/** For each of the first pairs: the condition, what the model draws from it, and the true image. */
async function drawPairs(
  model: DiffusionModel,
  pairs: Dataset,
  count: number,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  const across = Math.max(1, Math.round(Math.sqrt(count / 3)));
  const nSamples = across * Math.round(count / across);
  const samples = await pairs.read(Array.from({ length: nSamples }, (_, index) => index % pairs.size));
  const labels = model.numClasses > 0 ? samples.labels : undefined;
  const shown = [
    conditionImages(samples) as tf.Tensor,
    tf.tensor(samples.values, [nSamples, ...pairs.shape]),
  ];
  try {
    shown.splice(1, 0, await model.generate({ nSamples, labels, condition: { image: shown[0] }, signal }));
    await expectFinite(shown[1]);
    return await consuming(await sideBySide(shown), (images) => encodeGrid(images, 3 * across));
  } finally {
    tf.dispose(shown);
  }
}

/** How many of the model's images have as many pixels as `count` of 28×28. */
export function countLike({ config: { inputShape } }: DiffusionModel, count: number): number {
  return Math.max(4, Math.min(count, (count * 28 * 28) / (inputShape[0] * inputShape[1])));
}

/**
 * The PNG of a grid of about `count` images, always from the same noise, with one column a class.
 * A model that needs conditions gets those of `heldOut`. `inspect` is lent the samples of any other.
 */
export async function drawPreview(
  model: DiffusionModel,
  heldOut: Dataset,
  count: number,
  signal?: AbortSignal,
  inspect?: (samples: tf.Tensor) => Promise<void>,
): Promise<Uint8Array> {
  const { numClasses, config } = model;
  if (config.condition?.image) return drawPairs(model, heldOut, Math.max(4, count / 3), signal);
  const columns = numClasses > 1 ? Math.min(numClasses, MAX_COLUMNS) : Math.round(Math.sqrt(count));
  const rows = Math.max(1, Math.min(8, Math.round(count / columns)));
  const labels = numClasses > 1 ? [...Array(columns).keys()] : undefined;
  return consuming(await model.generate({ nSamples: rows * columns, labels, signal }), async (images) => {
    await inspect?.(images);
    return encodeGrid(images, columns);
  });
}

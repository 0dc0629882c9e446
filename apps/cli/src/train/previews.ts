import { consuming } from '@langevin/backend';
import type { Dataset } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { encodeGrid, expectFinite } from '../output.js';
import { conditionImages, sideBySide } from '../side-by-side.js';

export const PREVIEW_PIXELS = 20 * 28 * 28;
export const SAMPLES_PIXELS = 80 * 28 * 28;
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

/**
 * The PNG of a grid of about `pixels` pixels, always from the same noise, with one column a class.
 * A model that needs conditions gets those of `heldOut`.
 */
export async function drawPreview(
  model: DiffusionModel,
  heldOut: Dataset,
  pixels: number,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  const { numClasses, config } = model;
  const [height, width] = config.inputShape;
  const count = Math.max(4, pixels / Math.max(height * width, 28 * 28));
  if (config.condition?.image) return drawPairs(model, heldOut, Math.max(4, count / 3), signal);
  const columns = numClasses > 1 ? Math.min(numClasses, MAX_COLUMNS) : Math.round(Math.sqrt(count));
  const rows = Math.max(1, Math.min(8, Math.round(count / columns)));
  const labels = numClasses > 1 ? [...Array(columns).keys()] : undefined;
  return consuming(await model.generate({ nSamples: rows * columns, labels, signal }), (images) =>
    encodeGrid(images, columns),
  );
}

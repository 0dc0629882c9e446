import type { DiffusionModel } from '@langevin/models';
import { consuming } from '@langevin/models/internal';
import { encodeGrid } from '../output.js';

export const PREVIEW_PIXELS = 20 * 28 * 28;
export const SAMPLES_PIXELS = 80 * 28 * 28;
const MAX_COLUMNS = 16;

/** The PNG of a grid of about `pixels` pixels, always from the same noise, with one column a class. */
export async function drawPreview(
  model: DiffusionModel,
  pixels: number,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  const { numClasses, config } = model;
  const [height, width] = config.inputShape;
  const count = Math.max(4, pixels / Math.max(height * width, 28 * 28));
  const columns = numClasses > 1 ? Math.min(numClasses, MAX_COLUMNS) : Math.round(Math.sqrt(count));
  const rows = Math.max(1, Math.min(8, Math.round(count / columns)));
  const labels = numClasses > 1 ? [...Array(columns).keys()] : undefined;
  return consuming(await model.generate({ nSamples: rows * columns, labels, signal }), (images) =>
    encodeGrid(images, columns),
  );
}

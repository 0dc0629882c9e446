// Whether prior knowledge of photographs suits a dataset, or pixels serve it better.
import { consuming, permutation, randomKey } from '@langevin/backend';
import type { Dataset } from '@langevin/data';
import type { Autoencoder } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';

export interface Suitability {
  suits: boolean;
  /** Why or why not, as a clause about the pictures. */
  reason: string;
}

/** A smaller picture has too few latents to hold its detail. */
const LEAST_SIDE = 48;
const FACTOR = 4;
/** The probes hold about as many pixels as 64 pictures of 64×64. */
const PROBED_PIXELS = 2 ** 18;
/** Neighbouring pixels that differ by less than two levels of a byte, in all colours together, are alike. */
const ALIKE = 1.5 / 127.5;
const MOST_FLAT = 0.25;
const MOST_LOST = 0.25;

/** The share of pixels that are like the next to the right. A plain backdrop, the colour of the corner, is left out. */
function flatShare(values: Float32Array, [height, width]: readonly number[]): number {
  const areAlike = (a: number, b: number): boolean =>
    [0, 1, 2].reduce((sum, colour) => sum + Math.abs(values[3 * a + colour] - values[3 * b + colour]), 0) <
    ALIKE;
  let [flat, counted] = [0, 0];
  for (let pixel = 0; pixel < values.length / 3; pixel++) {
    if (pixel % width === width - 1 || areAlike(pixel, pixel - (pixel % (height * width)))) continue;
    counted++;
    if (areAlike(pixel, pixel + 1)) flat++;
  }
  return counted > 0 ? flat / counted : 1;
}

/** The squared error of the reconstructions, as a share of the variance of the pictures. */
async function lostShare(autoencoder: Autoencoder, images: tf.Tensor): Promise<number> {
  const share = tf.tidy(() => {
    const error = tf.sub(autoencoder.decode(autoencoder.encode(images).mean), images);
    const spread = tf.sub(images, tf.mean(images, [0, 1, 2]));
    return tf.div(tf.sum(tf.square(error)), tf.sum(tf.square(spread)));
  });
  return (await consuming(share, () => share.data()))[0];
}

const percent = (share: number): string => `${Math.round(100 * share)}%`;

/** Looks at the shape of the data and at some of its pictures, and tries the autoencoder on those. */
export async function suitability(dataset: Dataset, autoencoder: Autoencoder): Promise<Suitability> {
  const { shape, size, condition = {} } = dataset;
  const [height, width, channels] = shape;
  const against = (reason: string): Suitability => ({ suits: false, reason });
  if (shape.length !== 3) return against('the samples are no pictures');
  if (channels !== 3) return against(channels === 1 ? 'the pictures are grey' : 'the pictures have alpha');
  if (Math.min(height, width) < LEAST_SIDE)
    return against(`the pictures are under ${LEAST_SIDE} pixels a side`);
  if (height % FACTOR !== 0 || width % FACTOR !== 0)
    return against(`the pictures are ${width}×${height}, and the autoencoder needs multiples of ${FACTOR}`);
  if (Object.keys(condition).some((name) => name !== 'sequence'))
    return against('the pictures are paired with inputs');
  const count = Math.max(8, Math.round(PROBED_PIXELS / (height * width)));
  const chosen = [...permutation(randomKey(0), size).subarray(0, count)];
  const { values } = await dataset.read(chosen);
  const flat = flatShare(values, shape);
  if (flat > MOST_FLAT)
    return against(`the pictures are ${percent(flat)} flat colour, as icons and drawings are`);
  const lost = await consuming(tf.tensor(values, [chosen.length, ...shape]), (images) =>
    lostShare(autoencoder, images),
  );
  if (!(lost <= MOST_LOST))
    return against(`the autoencoder would lose ${percent(lost)} of the pictures' variance`);
  return {
    suits: true,
    reason: `the pictures are photographs, and the autoencoder keeps ${percent(1 - lost)} of their variance`,
  };
}

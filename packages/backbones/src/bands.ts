// An image as bands of rows, each freed as soon as it is read. A function that returns bands consumes its own.
import { type Activation, conv2d, groupNorm } from '@langevin/backend';
import { groupNormKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';

/** From the top down. Each is [1, rows, width, channels]. */
export type Bands = readonly tf.Tensor[];

/** What a convolution reads in place of a band. */
export type BandReader = (band: tf.Tensor, index: number) => tf.Tensor;

/** The weight and the bias of a layer. */
export type Pair = readonly [tf.Tensor, tf.Tensor];

/** Cuts bands to about `limit` values, at even rows. */
export function splitBands(bands: Bands, limit: number): Bands {
  return bands.flatMap((band) => {
    const height = band.shape[1] as number;
    const rows = 2 * Math.max(1, Math.floor((height * limit) / band.size / 2));
    const heights = Array.from({ length: Math.ceil(height / rows) }, (_, index) =>
      Math.min(rows, height - index * rows),
    );
    const pieces = tf.split(band, heights, 1);
    band.dispose();
    return pieces;
  });
}

/**
 * Group norm by the statistics of the whole image. It leaves the bands alone. With a band's own mean m and inverse
 * deviation r, and the image's M and R, (x − M)·R = x̂·R/r + (m − M)·R.
 */
export function bandNorm(
  bands: Bands,
  [scale, shift]: Pair,
  options: { groups: number; epsilon: number; activation: Activation },
): BandReader {
  const { groups } = options;
  const total = bands.reduce((sum, { size }) => sum + size, 0);
  const shares = tf.tensor(
    bands.map(({ size }) => size / total),
    [bands.length, 1, 1],
  );
  const statistics = bands.map((x) =>
    tf.tidy(() => groupNormKernel({ x, scale, shift }, { ...options, activation: 'identity' })[1]),
  );
  const [means, inverses] = tf.split(tf.concat(statistics), 2, 2);
  const gaps = tf.sub(means, tf.sum(tf.mul(shares, means), 0));
  // Each band's variance holds ε already, and the shares sum to 1.
  const variances = tf.add(tf.div(1, tf.square(inverses)), tf.square(gaps));
  const inverse = tf.rsqrt(tf.sum(tf.mul(shares, variances), 0));
  const [byGroup, shiftByGroup] = [scale, shift].map((row) => tf.reshape(row, [groups, -1]));
  const [scales, shifts] = [
    tf.mul(byGroup, tf.div(inverse, inverses)),
    tf.add(shiftByGroup, tf.mul(byGroup, tf.mul(gaps, inverse))),
  ].map((rows) => tf.unstack(tf.reshape(rows, [bands.length, -1])));
  return (band, index) => groupNorm(band, scales[index], shifts[index], options);
}

/** A 3×3 convolution of what `read` gives. Each band borrows a row from both neighbours. */
export function bandConv(
  bands: Bands,
  read: BandReader,
  [weight, bias]: Pair,
  { residuals, beforeFreeing }: { residuals?: Bands; beforeFreeing?: (band: tf.Tensor) => void } = {},
): Bands {
  const take = (index: number): tf.Tensor | undefined => {
    const band = bands[index];
    if (!band) return undefined;
    const taken = tf.tidy(() => read(band, index));
    beforeFreeing?.(band);
    band.dispose();
    return taken;
  };
  const rowOf = (band: tf.Tensor, row: number): tf.Tensor => tf.slice(band, [0, row], [1, 1]);
  let above: tf.Tensor | undefined;
  let below = take(0);
  return bands.map((_, index) => {
    const [own, before] = [below as tf.Tensor, above];
    const [, rows, width, channels] = own.shape as number[];
    below = take(index + 1);
    above = rowOf(own, rows - 1);
    const result = tf.tidy(() => {
      const [edge, side] = [tf.fill([1, 1, width, channels], 0), tf.fill([1, rows + 2, 1, channels], 0)];
      const tall = tf.concat([before ?? edge, own, below ? rowOf(below, 0) : edge], 1);
      return conv2d(tf.concat([side, tall, side], 2), weight, {
        bias,
        residual: residuals?.[index],
        padding: [0, 0],
      });
    });
    for (const spent of [own, before, residuals?.[index]]) spent?.dispose();
    return result;
  });
}

// How near samples are to real photographs, on DINOv2 features, which no part of training uses.
import { permutation, randomKey } from '@langevin/backend';
import type { Dataset } from '@langevin/data';
import { loadDinov2 } from '@langevin/diffusers/node';
import { kernelDistance } from '@langevin/training/metrics';
import * as tf from '@tensorflow/tfjs-core';

export interface Verdict {
  /** 1,000 times the unbiased squared MMD under (x·y + 1)³, on features of unit length. */
  kernelDistance: number;
  /** The share of real pictures that have a sample nearer than their 20th real neighbour. */
  coverage: number;
  /** The share of samples within 15 grey levels, root mean square, of a picture of the data or its mirror image. */
  copies: number;
}

const SIDE = 98;
const REAL = { forDistance: 1000, forCoverage: 500 };
const NEIGHBOUR = 20;
const COPY_DISTANCE = 15 / 127.5;
const BATCH = 50;

const similarity = (a: number[], b: number[]): number => a.reduce((sum, value, at) => sum + value * b[at], 0);

async function copyShare(samples: tf.Tensor, dataset: Dataset): Promise<number> {
  const [count] = samples.shape;
  const nearest = new Array<number>(count).fill(Infinity);
  for (let first = 0; first < dataset.size; first += BATCH) {
    const indices = [...Array(Math.min(BATCH, dataset.size - first)).keys()].map((at) => first + at);
    const { values } = await dataset.read(indices);
    tf.tidy(() => {
      const pictures = tf.tensor(values, [indices.length, ...dataset.shape]);
      const [a, b] = [samples, tf.concat([pictures, tf.reverse(pictures, 2)])].map((images) =>
        tf.reshape(images, [images.shape[0], -1]),
      );
      const squares = tf.add(tf.sum(tf.square(a), 1, true), tf.sum(tf.square(b), 1));
      const least = tf.min(tf.sub(squares, tf.mul(2, tf.matMul(a, b, false, true))), 1).dataSync();
      for (const [at, value] of least.entries()) nearest[at] = Math.min(nearest[at], value);
    });
  }
  return nearest.filter((sum) => sum < (COPY_DISTANCE ** 2 * samples.size) / count).length / count;
}

export async function judgeOn(dataset: Dataset): Promise<(samples: tf.Tensor) => Promise<Verdict>> {
  const dinov2 = await loadDinov2(undefined, { side: SIDE });
  // At the length √d, the usual kernel (x·y/d + 1)³ is the one above.
  const rowsOf = async (images: tf.Tensor): Promise<number[][]> =>
    ((await (await dinov2.extract(images)).array()) as number[][]).map((row) => {
      const scale = Math.sqrt(row.length / similarity(row, row));
      return row.map((value) => value * scale);
    });
  const chosen = [...permutation(randomKey(0), dataset.size).subarray(0, REAL.forDistance)];
  const real: number[][] = [];
  while (real.length < chosen.length) {
    const indices = chosen.slice(real.length, real.length + BATCH);
    const images = tf.tensor((await dataset.read(indices)).values, [indices.length, ...dataset.shape]);
    real.push(...(await rowsOf(images).finally(() => images.dispose())));
  }
  const centres = real.slice(0, REAL.forCoverage);
  // The first in this order is the picture itself.
  const reach = centres.map(
    (centre) => centres.map((other) => similarity(centre, other)).sort((a, b) => b - a)[NEIGHBOUR],
  );
  return async (samples) => {
    const drawn = await rowsOf(samples);
    const covered = centres.filter((centre, at) => drawn.some((row) => similarity(centre, row) > reach[at]));
    return {
      kernelDistance: Math.round(1000 * kernelDistance(drawn, real)),
      coverage: covered.length / centres.length,
      copies: await copyShare(samples, dataset),
    };
  };
}

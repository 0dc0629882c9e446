import { InputError, parseOptions, section } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { type Dataset, inMemory } from './dataset.js';

const schema = section({ labels: z.unknown().optional(), classNames: z.array(z.string()).optional() });

/** A copy of images [n, height, width, channels] in [-1, 1], or of vectors [n, features] at any scale. */
export async function fromTensors(
  samples: Tensor,
  options: { labels?: Tensor | ArrayLike<number>; classNames?: readonly string[] } = {},
): Promise<Dataset> {
  parseOptions(schema, options);
  const { labels, classNames } = options;
  if (samples.rank !== 2 && samples.rank !== 4) {
    throw new InputError(
      `Samples must be [n, height, width, channels] or [n, features], but are [${samples.shape.join(', ')}].`,
    );
  }
  const values = Float32Array.from(await samples.data());
  if (!values.every(Number.isFinite)) throw new InputError('The samples are not all finite.');
  if (samples.rank === 4 && values.some((value) => Math.abs(value) > 10)) {
    throw new InputError('Images must be in [-1, 1]. For values from 0 to 255, use x / 127.5 - 1.');
  }
  return inMemory(values, samples.shape.slice(1), {
    labels: labels && 'data' in labels ? await labels.data() : labels,
    classNames,
  });
}

import { parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { scaleBytes } from './dataset.js';
import { readFitted, readPicture } from './image-file.js';
import { imageShapeField } from './pixels.js';

const schema = section({ shape: imageShapeField });

/** One image file as [1, height, width, channels] in [-1, 1]: fitted to `shape`, or else RGB at its own size. */
export async function readImage(
  path: string,
  options: { shape?: readonly number[] } = {},
): Promise<tf.Tensor> {
  const { shape } = parseOptions(schema, options);
  const { data, height, width, channels } = shape
    ? { data: await readFitted(path, shape), height: shape[0], width: shape[1], channels: shape[2] }
    : await readPicture(path);
  const values = new Float32Array(data.length);
  scaleBytes(data, values, 0);
  return tf.tensor(values, [1, height, width, channels]);
}

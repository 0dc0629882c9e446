import { statSync } from 'node:fs';
import { InputError } from '@langevin/config';
import { listImages } from '@langevin/data/internal-node';
import { readImage } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { readTensor } from './tensor-file.js';

const isTensorFile = (path: string): boolean => /\.safetensors$/i.test(path);

function filesOf(path: string): string[] {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory()
    ? listImages(path, false).map((entry) => entry.path)
    : [path];
}

/** An image file or a folder of them, fitted to `shape`, or the tensor "images" of a safetensors file. */
export async function readImages(path: string, shape: readonly number[]): Promise<tf.Tensor> {
  if (isTensorFile(path)) return readTensor(path, 'images').tensor;
  const images: tf.Tensor[] = [];
  for (const file of filesOf(path)) images.push(await readImage(file, { shape }));
  const joined = tf.concat(images);
  tf.dispose(images);
  return joined;
}

/** White is painted and black is kept. The file has the size of the model, or of the image file, and is then fitted alike. */
export async function readMask(
  path: string,
  imagePath: string,
  { config }: DiffusionModel,
): Promise<tf.Tensor> {
  if (isTensorFile(path)) return readTensor(path, 'mask').tensor;
  const [height, width] = config.inputShape;
  const sizeOf = async (file: string): Promise<string> => (await readImage(file)).shape.slice(1, 3).join('×');
  const size = await sizeOf(path);
  const allowed = new Set([
    `${height}×${width}`,
    ...(isTensorFile(imagePath) ? [] : [await sizeOf(filesOf(imagePath)[0])]),
  ]);
  if (!allowed.has(size))
    throw new InputError(
      `The mask ${path} is ${size}, but the image is ${[...allowed].reverse().join(', fitted to ')}.`,
    );
  const grey = await readImage(path, { shape: [height, width, 1] });
  return tf.tensor(
    Float32Array.from(await grey.data(), (value) => Number(value > 0)),
    [height, width],
  );
}

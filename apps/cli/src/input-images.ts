import { statSync } from 'node:fs';
import { warn } from '@langevin/config';
import { listImages, readImage } from '@langevin/data/node';
import * as tf from '@tensorflow/tfjs-core';
import { readTensor } from './tensor-file.js';

export const isTensorFile = (path: string): boolean => /\.safetensors$/i.test(path);

export function filesOf(path: string): string[] {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ? listImages(path, warn) : [path];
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

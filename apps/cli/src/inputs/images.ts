// The images that a command works on: files, a folder of them, or a tensor in a safetensors file.
import { InputError, warn } from '@langevin/config';
import { listImages } from '@langevin/data/node';
import { readSafetensors } from '@langevin/files';
import { FileSource } from '@langevin/files/node';
import * as tf from '@tensorflow/tfjs-core';
import { isFolder } from '../outputs/paths.js';

/** What one file, one input or one preview may hold. */
export const MAX_VALUES = 2 ** 28;

export const isTensorFile = (path: string): boolean => /\.safetensors$/i.test(path);

export const filesOf = (path: string): string[] => (isFolder(path) ? listImages(path, warn) : [path]);

export function withTensors<T>(path: string, use: (file: ReturnType<typeof readSafetensors>) => T): T {
  const source = new FileSource(path);
  try {
    return use(readSafetensors(source, path));
  } finally {
    source.close();
  }
}

export function readTensor(path: string, name: string): tf.Tensor {
  return withTensors(path, ({ tensors }) => {
    const stored = tensors.get(name);
    if (!stored)
      throw new InputError(
        `${path} has no tensor "${name}". It has: ${[...tensors.keys()].slice(0, 5).join(', ')}.`,
      );
    const values = stored.read();
    if (values.length === 0 || !values.every(Number.isFinite))
      throw new InputError(`"${name}" in ${path} is empty or not all finite.`);
    return tf.tensor(values, [...stored.shape]);
  });
}

/** At most `count` entries from all over a list. */
export function evenlySpaced<T>(list: readonly T[], count: number): T[] {
  const length = Math.min(count, list.length);
  return Array.from({ length }, (_, index) => list[Math.floor((index * list.length) / length)]);
}

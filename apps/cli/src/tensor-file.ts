import { InputError } from '@langevin/config';
import { FileSource } from '@langevin/models/node';
import { readSafetensors } from '@langevin/models/safetensors';
import * as tf from '@tensorflow/tfjs-core';

type Metadata = Readonly<Record<string, string>>;

export function readTensor(path: string, name: string): { tensor: tf.Tensor; metadata: Metadata } {
  const source = new FileSource(path);
  try {
    const { tensors, metadata } = readSafetensors(source, path);
    const stored = tensors.get(name);
    if (!stored)
      throw new InputError(
        `${path} has no tensor "${name}". It has: ${[...tensors.keys()].slice(0, 5).join(', ')}.`,
      );
    const values = stored.read();
    if (values.length === 0 || !values.every(Number.isFinite))
      throw new InputError(`"${name}" in ${path} is empty or not all finite.`);
    return { tensor: tf.tensor(values, [...stored.shape]), metadata };
  } finally {
    source.close();
  }
}

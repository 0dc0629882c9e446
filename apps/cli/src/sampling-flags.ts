import { InputError } from '@langevin/config';
import type { DiffusionModel, GenerateOptions } from '@langevin/models';
import { FileSource } from '@langevin/models/internal-node';
import { loadModelFile } from '@langevin/models/node';
import { readSafetensors } from '@langevin/models/safetensors';
import * as tf from '@tensorflow/tfjs-core';
import { startBackend } from './backend.js';
import type { BackendName } from './flags.js';

/** The flags of every command that reads a model and writes images. */
export interface SamplingFlags {
  out: string;
  class?: string;
  sampler?: string;
  steps?: number;
  guidance?: number;
  batchSize?: number;
  seed?: number;
  backend: BackendName;
}

export async function openModel(
  path: string,
  { backend }: { backend: BackendName },
): Promise<DiffusionModel> {
  await startBackend(backend);
  return loadModelFile(path);
}

export function classesOf(model: DiffusionModel, flags: SamplingFlags): string[] | undefined {
  if (flags.class === undefined) return undefined;
  // A class's own name may have a comma in it.
  return model.classNames?.includes(flags.class)
    ? [flags.class]
    : flags.class.split(',').map((name) => name.trim());
}

export function runOptions(
  model: DiffusionModel,
  flags: SamplingFlags,
): Omit<GenerateOptions, 'nSamples' | 'shape' | 'noise'> {
  const { sampler, steps, guidance, batchSize, seed } = flags;
  return { labels: classesOf(model, flags), sampler, steps, guidance, batchSize, seed };
}

export function readTensor(path: string, name: string): tf.Tensor {
  const source = new FileSource(path);
  try {
    const { tensors } = readSafetensors(source, path);
    const stored = tensors.get(name);
    if (!stored)
      throw new InputError(
        `${path} has no tensor "${name}". It has: ${[...tensors.keys()].slice(0, 5).join(', ')}.`,
      );
    const values = stored.read();
    if (values.length === 0 || !values.every(Number.isFinite))
      throw new InputError(`"${name}" in ${path} is empty or not all finite.`);
    return tf.tensor(values, [...stored.shape]);
  } finally {
    source.close();
  }
}

// Draws one picture in a process of its own. A benchmark runs it and reads the JSON that it prints.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { loadDiffusers } from '@langevin/diffusers/node';
import { readSafetensors, type StoredTensor, writeSafetensors } from '@langevin/files';
import * as tf from '@tensorflow/tfjs-core';
import { peakBytes } from './peak-memory.js';

export interface DrawingJob {
  root: string;
  name: string;
  /** `prepare` saves a picture from the noise that the peers start from. */
  task: 'prepare' | 'time';
  threads: number;
  prompt: string;
  steps: number;
  guidance: number;
  side: number;
  weights?: 'int8';
  /** A network to load in place of the folder's own. */
  file?: string;
}

export interface Drawing {
  /** For the last guided step. */
  seconds: number;
  loading: number;
  /** From the end of loading, so with the prompt. */
  firstStep: number;
  decoding: number;
  /** From the end of loading to the pixels. */
  drawing: number;
  peakBytes: number;
}

function sharedNoise(root: string): tf.Tensor {
  const noise = readSafetensors(readFileSync(join(root, 'noise.safetensors'))).tensors.get(
    'noise',
  ) as StoredTensor;
  return tf.tensor(noise.read(), noise.shape.slice(1));
}

const { root, name, task, threads, prompt, steps, guidance, side, weights, file } = JSON.parse(
  process.argv[2],
) as DrawingJob;
await useBackend(cpu({ threads }));
const spans: number[] = [];
let last = performance.now();
const mark = (): void => {
  spans.push((performance.now() - last) / 1000);
  last = performance.now();
};
const base = join(root, 'diffusers');
const model = await loadDiffusers(file ? join(root, file) : base, { weights, ...(file && { base }) });
mark();
const images = await model.generate({
  prompts: prompt,
  steps,
  guidance,
  shape: [side, side, 3],
  noise: task === 'prepare' ? sharedNoise(root) : undefined,
  onProgress: mark,
});
const picture = { shape: images.shape, values: await images.data<'float32'>() };
mark();
if (task === 'prepare') writeFileSync(join(root, `${name}.safetensors`), writeSafetensors({ picture }));
const [loading, firstStep] = spans;
const [seconds, decoding] = spans.slice(-2);
const drawing = spans.slice(1).reduce((total, span) => total + span);
console.log(
  JSON.stringify({
    seconds,
    loading,
    firstStep,
    decoding,
    drawing,
    peakBytes: peakBytes(),
  } satisfies Drawing),
);

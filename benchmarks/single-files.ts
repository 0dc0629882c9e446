// Checks single files against stable-diffusion.cpp, which needs real shapes: npm run bench:single-files -- FOLDER
// FOLDER is any diffusers folder, such as one of pytorch/random_pipelines.py. The files go to a scratch folder.
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { loadDiffusers } from '@langevin/diffusers/node';
import { readSafetensors, type StoredTensor } from '@langevin/files';
import type { GenerateOptions } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { measure, pythonScript } from './runners.js';
import { relativeError } from './statistics.js';

const [SIDE, PROMPT, GUIDANCE] = [128, "A fox's 12 cubs, photographed in the snow", 3];
const FILES = ['model.safetensors', 'model.gguf'];

const folder = process.argv[2];
/** Stable Diffusion is written whole, and a transformer alone. */
const isWhole = existsSync(join(folder, 'unet'));
const scratch = mkdtempSync(join(tmpdir(), 'langevin-'));

async function draw(source: string, base?: string, options?: GenerateOptions): Promise<Float32Array> {
  const model = await loadDiffusers(source, { base });
  const images = await model.generate({ prompts: PROMPT, steps: 1, shape: [SIDE, SIDE, 3], ...options });
  const values = await images.data<'float32'>();
  images.dispose();
  model.dispose();
  return values;
}

const report = (what: string, values: Float32Array, expected: Float32Array): void =>
  console.log(`${what}: relative error ${relativeError(values, expected).toExponential(1)}`);

try {
  const job = { folder, scratch, isWhole, side: SIDE, prompt: PROMPT, guidance: GUIDANCE };
  measure(pythonScript('single_files', 'sd_peers.txt'), job);
  await useBackend(cpu());
  const ofFolder = await draw(folder);
  for (const file of FILES)
    report(`${file} on its base, against the folder`, await draw(join(scratch, file), folder), ofFolder);
  if (isWhole) {
    const { tensors } = readSafetensors(readFileSync(join(scratch, 'theirs.safetensors')));
    const theirs = (name: string): Float32Array => (tensors.get(name) as StoredTensor).read();
    const noise = tf.tensor(theirs('noise'), [1, SIDE / 8, SIDE / 8, 4]);
    const options = {
      noise,
      guidance: GUIDANCE,
      negativePrompts: 'blurry',
      sampler: 'euler',
      spacing: 'uniform',
    } as const;
    for (const file of FILES)
      report(
        `${file} alone, against stable-diffusion.cpp`,
        await draw(join(scratch, file), undefined, options),
        theirs(file),
      );
  }
} finally {
  rmSync(scratch, { recursive: true });
}

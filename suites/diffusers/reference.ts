import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { normalNoise, splitKey } from '@langevin/backend';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { sampleKeys } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import { afterAll } from 'vitest';
import { python } from '../../scripts/python.js';

export const UNET = {
  sample_size: 8,
  block_out_channels: [8, 16],
  layers_per_block: 1,
  norm_num_groups: 4,
  down_block_types: ['DownBlock2D', 'AttnDownBlock2D'],
  up_block_types: ['AttnUpBlock2D', 'UpBlock2D'],
};
export const DIT = {
  sample_size: 4,
  patch_size: 2,
  num_layers: 2,
  num_attention_heads: 2,
  attention_head_dim: 8,
  out_channels: 8,
};
export const VAE = {
  sample_size: 8,
  block_out_channels: [8, 16],
  norm_num_groups: 4,
  down_block_types: ['DownEncoderBlock2D', 'DownEncoderBlock2D'],
  up_block_types: ['UpDecoderBlock2D', 'UpDecoderBlock2D'],
};

/** A scratch folder in which diffusers runs jobs, each in the sub-folder of its name. */
export function reference(script = 'reference.py') {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  afterAll(() => rmSync(root, { recursive: true }));
  const folderOf = (name) => join(root, name.replace(/\W/g, '-'));
  return {
    folderOf,
    run(jobs) {
      const input = JSON.stringify(
        Object.entries(jobs).map(([name, job]) => ({ ...job, folder: folderOf(name) })),
      );
      execFileSync(python(), [fileURLToPath(new URL(script, import.meta.url))], {
        input,
        stdio: ['pipe', 2, 2],
      });
    },
    expected(name, key) {
      const { shape, read } = readSafetensors(
        readFileSync(join(folderOf(name), 'expected.safetensors')),
      ).tensors.get(key);
      return tf.tensor(read(), shape);
    },
    /** A file with the starting noise of two samples at seed 0, and then the noise of each step. */
    noiseFile(shape, steps = 0) {
      const keys = sampleKeys(0, 2);
      const draws = Array.from({ length: steps + 1 }, (_, draw) =>
        normalNoise(
          keys.map((key) => (draw === 0 ? key : splitKey(key, draw))),
          shape,
        ),
      );
      const path = join(root, `noise-${shape}-${steps}.safetensors`);
      writeFileSync(
        path,
        writeSafetensors({ noise: { shape: [steps + 1, 2, ...shape], values: tf.stack(draws).dataSync() } }),
      );
      return path;
    },
  };
}

/** The largest difference over the largest entry, or over `floor`. */
export function relativeError(actual, expected, floor = 0) {
  const largest = (tensor) => tf.max(tf.abs(tensor)).arraySync();
  return largest(tf.sub(tf.reshape(actual, expected.shape), expected)) / Math.max(floor, largest(expected));
}

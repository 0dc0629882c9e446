// Stable Diffusion 1.5's shapes with random float16 weights, at 512×512, beside diffusers: npm run bench:stable-diffusion
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { normalValues, randomKey, useBackend } from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { loadDiffusers } from '@langevin/diffusers/node';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import * as tf from '@tensorflow/tfjs-core';
import { CACHE } from '../scripts/data-package.js';
import { python } from '../scripts/python.js';
import { peakBytes } from './peak-memory.js';
import { KEEP_MEMORY, measure } from './runners.js';
import { median } from './statistics.js';

/** `marks` are the seconds at which loading, each step and decoding ended. */
interface Drawing {
  marks: number[];
  peakBytes: number;
}

const [PROMPT, STEPS, LATENT] = ['a red cat', 4, [1, 64, 64, 4]];
const folder = join(CACHE, 'stable-diffusion');
const [inputs, ourImage, theirImage] = ['inputs', 'ours', 'theirs'].map((name) =>
  join(folder, `${name}.safetensors`),
);
const noise = normalValues(randomKey(0), tf.util.sizeFromShape(LATENT));

const PIPELINE = {
  folder,
  dtype: 'float16',
  variant: 'fp16',
  unet: { sample_size: 64, cross_attention_dim: 768 },
  vae: {
    block_out_channels: [128, 256, 512, 512],
    layers_per_block: 2,
    down_block_types: new Array<string>(4).fill('DownEncoderBlock2D'),
    up_block_types: new Array<string>(4).fill('UpDecoderBlock2D'),
  },
  text: {
    vocab_size: 49408,
    hidden_size: 768,
    intermediate_size: 3072,
    num_hidden_layers: 12,
    num_attention_heads: 12,
    max_position_embeddings: 77,
  },
  scheduler: [
    'DDIMScheduler',
    {
      beta_schedule: 'scaled_linear',
      beta_start: 0.00085,
      beta_end: 0.012,
      steps_offset: 1,
      clip_sample: false,
    },
  ],
};

async function draw(): Promise<Drawing> {
  await useBackend(cpu());
  const started = performance.now();
  const marks: number[] = [];
  const mark = (): number => marks.push((performance.now() - started) / 1000);
  const model = await loadDiffusers(folder);
  mark();
  const images = await model.generate({
    prompts: PROMPT,
    steps: STEPS,
    noise: tf.tensor(noise, LATENT),
    onProgress: mark,
  });
  const values = await images.data<'float32'>();
  mark();
  writeFileSync(ourImage, writeSafetensors({ images: { shape: images.shape, values } }));
  return { marks, peakBytes: peakBytes() };
}

/** The first step includes the prompt. */
function figuresOf({ marks, peakBytes }: Drawing): Record<string, number> {
  const spans = marks.map((mark, index) => mark - (marks[index - 1] ?? 0));
  return {
    'load, s': spans[0],
    'guided step, s': median(spans.slice(2, -1)),
    'decoder, s': spans[STEPS + 1],
    'prompt to pixels, s': marks[STEPS + 1] - marks[0],
    'peak, GB': peakBytes / 1e9,
  };
}

function compare(): void {
  const peer = [python(), 'benchmarks/pytorch/text_to_image.py'];
  if (!existsSync(inputs)) {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    execFileSync(peer[0], [peer[1], JSON.stringify(PIPELINE)], { stdio: 'inherit' });
    writeFileSync(inputs, writeSafetensors({ noise: { shape: [1, ...LATENT], values: noise } }));
  }
  const ours = figuresOf(measure<Drawing>([process.execPath, ...process.execArgv, process.argv[1]], {}));
  const call = { prompt: PROMPT, num_inference_steps: STEPS };
  const layouts = [false, true].map((channelsLast) =>
    figuresOf(
      measure<Drawing>(peer, { ...PIPELINE, inputs, call, channelsLast, out: theirImage }, KEEP_MEMORY),
    ),
  );
  const rows = Object.entries(ours).map(([name, figure]) => {
    const best = Math.min(...layouts.map((figures) => figures[name]));
    return [
      name,
      {
        Langevin: +figure.toFixed(2),
        'PyTorch at its best': +best.toFixed(2),
        ratio: +(best / figure).toFixed(2),
      },
    ];
  });
  console.table(Object.fromEntries(rows));
  const [a, b] = [ourImage, theirImage].map(
    (path) => readSafetensors(readFileSync(path)).tensors.get('images')?.read() as Float32Array,
  );
  const largest = a.reduce((most, value, index) => Math.max(most, Math.abs(value - b[index])), 0);
  const clipped = b.filter((value) => Math.abs(value) === 1).length / b.length;
  console.log(
    `The largest difference of a pixel in [-1, 1] is ${largest.toExponential(1)}, with ${(100 * clipped).toFixed(1)}% clipped.`,
  );
  if (!(largest <= 1e-2)) process.exitCode = 1;
}

if (process.argv[2]) console.log(JSON.stringify(await draw()));
else compare();

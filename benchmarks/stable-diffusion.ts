// Stable Diffusion 1.5's shapes with random float16 weights, at 512×512, beside OpenVINO and stable-diffusion.cpp.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readSafetensors } from '@langevin/files';
import { CACHE } from '../scripts/data-package.js';
import { KEEP_MEMORY, measure, pythonScript, script } from './runners.js';
import type { Drawing, DrawingJob } from './stable-diffusion-job.js';
import { describeRatios, median, relativeError } from './statistics.js';
import type { Row, Settings, Table } from './table.js';

const PIPELINE = {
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
  // Two steps of this sampler are the same in all runtimes.
  scheduler: [
    'EulerDiscreteScheduler',
    { beta_schedule: 'scaled_linear', beta_start: 0.00085, beta_end: 0.012, steps_offset: 1 },
  ],
};

const ROOT = join(CACHE, 'stable-diffusion');
/** Single letters are the same tokens in our small vocabulary and in CLIP's. */
const DRAWING = { root: ROOT, prompt: 'a b c', steps: 2, guidance: 7.5 };
const SIDES = { prepare: 128, time: 512 };

interface Runtime {
  /** For its files. What precedes the hyphen is the program that runs. */
  name: string;
  label: string;
  /** The most that its small picture may differ from diffusers'. */
  tolerance: number;
  options?: object;
}

/** Ours comes first, and then its peers of like precision. */
const FLOAT: Runtime[] = [
  { name: 'langevin-float', label: '`cpu()` in float32', tolerance: 1e-3 },
  { name: 'openvino-float32', label: 'OpenVINO in float32', tolerance: 1e-3 },
];

const INT8: Runtime[] = [
  {
    name: 'langevin-int8',
    label: "`cpu()` with `weights: 'int8'`",
    tolerance: 0.1,
    options: { weights: 'int8' },
  },
  { name: 'openvino-dynamic', label: 'OpenVINO, int8 weights', tolerance: 0.1, options: { groupSize: 64 } },
  { name: 'openvino-static', label: 'OpenVINO, calibrated int8 throughout', tolerance: 0.5 },
  {
    name: 'cpp-q8_0',
    label: 'stable-diffusion.cpp in Q8_0',
    tolerance: 0.1,
  },
];

const isOurs = (name: string): boolean => name.startsWith('langevin');
const picturePath = (root: string, name: string): string => join(root, `${name}.safetensors`);

export const savedPicture = (root: string, name: string): Float32Array =>
  readSafetensors(readFileSync(picturePath(root, name)))
    .tensors.get('picture')
    ?.read() as Float32Array;

/** A peer gives only `seconds`. */
function run(
  { name, options }: Pick<Runtime, 'name' | 'options'>,
  task: DrawingJob['task'],
  threads: number,
): Drawing {
  const job: DrawingJob = { ...DRAWING, ...options, name, task, threads, side: SIDES[task] };
  return isOurs(name)
    ? measure(script('stable-diffusion-job'), job)
    : measure(
        pythonScript('sd_peers', name === 'diffusers' ? undefined : 'sd_peers.txt'),
        { ...job, pipeline: PIPELINE },
        KEEP_MEMORY,
      );
}

/** A peer's is drawn once, when its model is converted. Ours is drawn anew, which also warms the disk's cache. */
function smallPicture(runtime: Pick<Runtime, 'name' | 'options'>, threads: number): Float32Array {
  const { name } = runtime;
  if (isOurs(name) || !existsSync(picturePath(ROOT, name))) run(runtime, 'prepare', threads);
  return savedPicture(ROOT, name);
}

function compare(runtimes: Runtime[], { threads, rounds, peers }: Settings): Row[] {
  const expected = smallPicture({ name: 'diffusers' }, threads);
  const entries = (peers === 'none' ? runtimes.slice(0, 1) : runtimes).map((runtime) => {
    const error = relativeError(smallPicture(runtime, threads), expected);
    if (!(error <= runtime.tolerance))
      throw new Error(`${runtime.label} differs from diffusers by ${error}.`);
    return { ...runtime, error, runs: [] as Drawing[] };
  });
  const ourRuns = entries[0].runs;
  for (let round = 0; round < rounds; round++)
    for (const entry of entries) {
      // A peer that is far behind would take most of the time, and decides nothing.
      const isFarBehind = round > 0 && entry.runs[0].seconds > 2 * ourRuns[0].seconds;
      if (!isFarBehind) entry.runs.push(run(entry, 'time', threads));
    }
  return entries.map(({ name, label, error, runs }) => {
    const figure = (key: keyof Drawing, unit = 1): string =>
      key in runs[0] ? (median(runs.map((each) => each[key])) / unit).toFixed(2) : '';
    const ratios = runs.map(({ seconds }, round) => seconds / ourRuns[round].seconds);
    return [
      label,
      figure('seconds'),
      isOurs(name) ? '' : describeRatios(ratios),
      error.toExponential(0),
      figure('loading'),
      figure('firstStep'),
      figure('decoding'),
      figure('peakBytes', 1e9),
    ];
  });
}

export const STABLE_DIFFUSION: Table = {
  columns: [
    'runtime',
    'guided step, s',
    'our speed over it',
    'error',
    'loading, s',
    'prompt and first step, s',
    'decoder, s',
    'peak GB',
  ],
  benchmarks: {
    'sd-float': (settings) => compare(FLOAT, settings),
    'sd-int8': (settings) => compare(INT8, settings),
  },
};

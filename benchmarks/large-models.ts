// SDXL, FLUX.2 klein 4B and Z-Image at their real shapes with random weights, beside diffusers and stable-diffusion.cpp.
import { join } from 'node:path';
import { CACHE } from '../scripts/data-package.js';
import { measure, pythonScript, script } from './runners.js';
import { savedPicture } from './stable-diffusion.js';
import type { Drawing, DrawingJob } from './stable-diffusion-job.js';
import { describeRatios, median, relativeError } from './statistics.js';
import { type Row, repeat, type Settings, type Table } from './table.js';

const MODELS = {
  sdxl: { label: 'SDXL', guidance: 5 },
  klein: { label: 'klein 4B', guidance: 1 },
  'z-image': { label: 'Z-Image', guidance: 1 },
};
type Model = keyof typeof MODELS;

const MAX_ERROR = 1e-2;

/** Writes the model's files unless they are there, and the noise that all runtimes start from. */
function jobFor(model: Model, { threads }: Settings, side = 512): DrawingJob {
  const { guidance } = MODELS[model];
  const job = { root: join(CACHE, model), prompt: 'a b c', steps: 2, guidance, side, threads };
  peer({ ...job, name: 'write' });
  return { ...job, name: 'langevin', task: 'prepare' };
}

const peer = (job: object, needs?: string): Drawing => measure(pythonScript('large_peers', needs), job);
const ours = (job: DrawingJob): Drawing => measure(script('stable-diffusion-job'), job);

const gigabytes = (runs: Drawing[]): string =>
  (median(runs.map(({ peakBytes }) => peakBytes)) / 1e9).toFixed(2);

/** `ourRuns` are those that a peer's `runs` took turns with. */
function timedRow(label: string, runs: Drawing[], ourRuns?: Drawing[]): Row {
  const cells = (key: keyof Drawing): string[] => {
    if (!(key in runs[0])) return ['', ''];
    const ratios = ourRuns && runs.map((each, round) => each[key] / ourRuns[round][key]);
    return [median(runs.map((each) => each[key])).toFixed(1), ratios ? describeRatios(ratios) : ''];
  };
  return [
    label,
    ...cells('seconds'),
    ...cells('drawing'),
    cells('loading')[0],
    runs[0].peakBytes ? gigabytes(runs) : '',
  ];
}

function besideDiffusers(settings: Settings): Row[] {
  const job = jobFor('sdxl', settings);
  const layouts = settings.peers === 'none' ? [] : [false, true];
  const rounds = repeat(settings.rounds, () => [
    ours(job),
    ...layouts.map((channelsLast) => peer({ ...job, name: 'diffusers', channelsLast })),
  ]);
  const runsOf = (index: number): Drawing[] => rounds.map((round) => round[index]);
  return [
    timedRow('SDXL on `cpu()`', runsOf(0)),
    ...layouts.map((isLast, index) =>
      timedRow(`diffusers${isLast ? ', channels last' : ''}`, runsOf(index + 1), runsOf(0)),
    ),
  ];
}

/** It runs once, since stable-diffusion.cpp takes minutes. */
function besideCpp(settings: Settings): Row[] {
  const job = { ...jobFor('klein', settings), file: 'network-q8_0.gguf' };
  peer({ ...job, name: 'quantize' }, 'sd_peers.txt');
  const own = [ours(job)];
  const theirs = (settings.peers === 'none' ? [] : [false, true]).map((flashAttention) =>
    timedRow(
      `stable-diffusion.cpp${flashAttention ? ', flash attention' : ''}`,
      [peer({ ...job, name: 'cpp', flashAttention })],
      own,
    ),
  );
  return [timedRow('klein 4B in Q8_0 on `cpu()`', own), ...theirs];
}

function errorAndMemory(model: Model, settings: Settings): Row[] {
  const { label } = MODELS[model];
  const job = jobFor(model, settings);
  const small = ours(job);
  peer({ ...job, name: 'diffusers' });
  const error = relativeError(savedPicture(job.root, job.name), savedPicture(job.root, 'diffusers'));
  if (!(error <= MAX_ERROR)) throw new Error(`${label} differs from diffusers by ${error}.`);
  const large = ours({ ...jobFor(model, settings, 1024), steps: 1 });
  return [[label, error.toExponential(0), gigabytes([small]), gigabytes([large])]];
}

// The models' files take 47 GB, so these run only by name.
export const LARGE_MODEL_SPEED: Table = {
  columns: [
    'runtime',
    'step, s',
    'our speed over it',
    'picture, s',
    'our speed over it',
    'loading, s',
    'peak GB',
  ],
  onlyByName: true,
  benchmarks: { 'sdxl-speed': besideDiffusers, 'klein-speed': besideCpp },
};

export const LARGE_MODEL_MEMORY: Table = {
  columns: ['model', 'error', 'peak GB at 512×512', 'at 1024×1024'],
  onlyByName: true,
  benchmarks: {
    sdxl: (settings) => errorAndMemory('sdxl', settings),
    klein: (settings) => errorAndMemory('klein', settings),
    'z-image': (settings) => errorAndMemory('z-image', settings),
  },
};

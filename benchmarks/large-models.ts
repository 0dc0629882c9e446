// SDXL, FLUX.2 klein 4B and Z-Image at their real shapes with random weights, beside diffusers and stable-diffusion.cpp.
import { join } from 'node:path';
import { CACHE } from '../scripts/data-package.js';
import { measure, pythonScript, script } from './runners.js';
import { savedPicture } from './stable-diffusion.js';
import type { Drawing, DrawingJob } from './stable-diffusion-job.js';
import { describeRatios, median, relativeError } from './statistics.js';
import type { Row, Settings, Table } from './table.js';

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

/** `ourRuns` are those that a peer's `runs` took turns with. */
function rowOf(label: string, runs: Drawing[], ourRuns?: Drawing[], error?: number): Row {
  const figure = (key: keyof Drawing, digits: number, unit = 1): string =>
    key in runs[0] ? (median(runs.map((each) => each[key])) / unit).toFixed(digits) : '';
  const ratio = (key: keyof Drawing): string =>
    ourRuns && key in runs[0]
      ? describeRatios(runs.map((each, round) => each[key] / ourRuns[round][key]))
      : '';
  return [
    label,
    figure('seconds', 1),
    ratio('seconds'),
    figure('drawing', 0),
    ratio('drawing'),
    figure('loading', 1),
    figure('peakBytes', 2, 1e9),
    error?.toExponential(0) ?? '',
  ];
}

function besideDiffusers(model: Model, settings: Settings): Row[] {
  const job = jobFor(model, settings);
  const { label } = MODELS[model];
  // Only SDXL fits in memory in float32, so diffusers draws the others once, for the error alone.
  const isTimed = model === 'sdxl';
  const [own, theirs]: Drawing[][] = [[], []];
  for (let round = 0; round < (isTimed ? settings.rounds : 1); round++) {
    own.push(ours(job));
    if (settings.peers !== 'none') theirs.push(peer({ ...job, name: 'diffusers', channelsLast: isTimed }));
  }
  if (theirs.length === 0) return [rowOf(label, own)];
  const error = relativeError(savedPicture(job.root, job.name), savedPicture(job.root, 'diffusers'));
  if (!(error <= MAX_ERROR)) throw new Error(`${label} differs from diffusers by ${error}.`);
  return [
    rowOf(label, own, undefined, error),
    ...(isTimed ? [rowOf(`${label} in diffusers`, theirs, own)] : []),
  ];
}

function besideCpp(settings: Settings): Row[] {
  const job = { ...jobFor('klein', settings), file: 'network-q8_0.gguf' };
  peer({ ...job, name: 'quantize' }, 'sd_peers.txt');
  const own = [ours(job)];
  const theirs = (settings.peers === 'none' ? [] : [false, true]).map((flashAttention) =>
    rowOf(
      `the same file in stable-diffusion.cpp${flashAttention ? ', with flash attention' : ''}`,
      [peer({ ...job, name: 'cpp', flashAttention })],
      own,
    ),
  );
  return [rowOf('klein 4B from a Q8_0 file', own), ...theirs];
}

const atFullSize = (model: Model, settings: Settings): Row[] => [
  rowOf(`${MODELS[model].label} at 1024×1024`, [ours(jobFor(model, settings, 1024))]),
];

export const LARGE_MODELS: Table = {
  columns: [
    'model',
    'step, s',
    'our speed over it',
    'picture, s',
    'our speed over it',
    'loading, s',
    'peak GB',
    'error',
  ],
  // Their files take 47 GB.
  onlyByName: true,
  benchmarks: {
    sdxl: (settings) => besideDiffusers('sdxl', settings),
    'sdxl-1024': (settings) => atFullSize('sdxl', settings),
    klein: (settings) => besideDiffusers('klein', settings),
    'klein-1024': (settings) => atFullSize('klein', settings),
    'klein-q8': besideCpp,
    'z-image': (settings) => besideDiffusers('z-image', settings),
  },
};

// Whether a job fits in memory, and in what batches. Dry runs of the model itself tell, so a plugin need say nothing.
import type { Weights } from '@langevin/backbones';
import {
  byteLengthOf,
  dryRun,
  type FrozenTensor,
  type Room,
  roomOnBackend,
} from '@langevin/backend/internal';
import { InputError, MAX_SAMPLE_VALUES, type Precision } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { largeLinears, QUANTIZED_FORMATS } from '../weights/quantize.js';
import { type Demand, rehearseDecoding, rehearseEncoding, rehearsePass } from './job.js';
import { inWords, MemoryRefusal, type Remedies } from './refusal.js';

/** More than any network takes for a pixel of a small sample, and of a usual batch. Such jobs need no dry run. */
const BYTES_A_PIXEL = { sample: 2 ** 20, batch: 2 ** 16 };
/** What a plan fills of the room. The rest is for scratch memory, the sampler and gaps in the heap. */
const PLANNED_SHARE = 0.6;
/** Of a batch's latents, in a sampler and its guidance. They may take a quarter of the room. */
const COPIES_IN_SAMPLER = 16;
const LARGEST_GPU = 2 ** 37;
/** In pixels. Four times as many make a huge sample. */
const LARGE_LATENT = 2 ** 16;

export const sizeOf = (shape: readonly number[]): number => tf.util.sizeFromShape([...shape]);

export const bytesOf = (shape: readonly number[]): number => 4 * sizeOf(shape);

export const pixelsOf = (shape: readonly number[]): number => sizeOf(shape.slice(0, -1));

/** At most those that the network reads for one sample. */
export const pixelsRead = ({ shape, options: { references = [] } }: Demand): number =>
  references.reduce((sum, picture) => sum + pixelsOf(picture.shape.slice(1)), pixelsOf(shape));

export const weightsOf = ({ model, steering }: Demand): Weights[] => [
  model.network.samplingWeights,
  ...(steering?.weights ?? []),
];

/**
 * The least that the networks' weights take on a backend that keeps them so, with `precision` in place of their own.
 * Those that stay in their files take nothing, but a quantised copy has no file.
 */
function bytesOfWeights(job: Demand, kept: Room['weights'], precision?: Precision): number {
  const changed = new Set(precision && largeLinears(job.model.network));
  const bytes = (tensor: FrozenTensor): number => {
    const [size, isChanged] = [sizeOf(tensor.shape), changed.has(tensor)];
    const own = byteLengthOf(isChanged ? QUANTIZED_FORMATS[precision as Precision] : tensor.format, size);
    if (kept === 'in files') return tensor.isPending ? own : 0;
    return kept === 'as stored' ? Math.min(2 * size, own) : 2 * size;
  };
  return tf.util.sum(
    weightsOf(job).flatMap(({ flat, frozenTensors }) => [
      kept === 'in files' ? 0 : 4 * flat.size,
      ...frozenTensors.map(bytes),
    ]),
  );
}

/** What is left for activations and results. Beside a heap, quantised weights take from the machine's memory alone. */
function bytesLeft(job: Demand, room: Room, precision?: Precision): number {
  const weights = bytesOfWeights(job, room.weights, precision);
  return room.weights === 'in files' ? Math.min(room.most, room.machine - weights) : room.most - weights;
}

/** The job with this share of its pixels, in multiples that most networks take, unless that is too small. */
function shrunk(job: Demand, share: number): Demand | undefined {
  const { shape } = job;
  const sides = shape.slice(0, -1).map((side) => side * share ** (1 / (shape.length - 1)));
  const multiple = Math.min(...sides) >= 128 ? 64 : 8;
  if (!(sides.length > 0 && Math.min(...sides) >= multiple)) return undefined;
  return { ...job, shape: [...sides.map((side) => side - (side % multiple)), ...shape.slice(-1)] };
}

/**
 * Of one sample in the network. Even a dry run computes its tables of positions, so a huge sample is first judged by
 * the line through two smaller ones, which its own peak does not fall below.
 */
function peakOfPass(job: Demand, enough = Number.POSITIVE_INFINITY): number {
  const share = LARGE_LATENT / pixelsOf(job.model.latentShapeFor(job.shape));
  const [near, far] =
    share < 1 / 4 && enough < Infinity ? [shrunk(job, share / 4), shrunk(job, share / 16)] : [];
  if (near && far) {
    const [pixels, ofNear, ofFar] = [job, near, far].map(({ shape }) => pixelsOf(shape));
    const [high, low] = [peakOfPass(near), peakOfPass(far)];
    const least = high + ((high - low) * (pixels - ofNear)) / (ofNear - ofFar);
    if (least > enough) return least;
  }
  return dryRun(() => rehearsePass(job));
}

/** Of one sample. Tiles make the autoencoder's runs long, so they are left out once the peak is past `enough`. */
function peakOf(job: Demand, enough: number): number {
  let peak = peakOfPass(job, enough);
  for (const rehearse of [rehearseEncoding, rehearseDecoding])
    if (peak <= enough)
      peak = Math.max(
        peak,
        dryRun(() => rehearse(job)),
      );
  return peak;
}

/** Or nothing, if the model takes no samples of the job's shape. Any fault but an InputError is the dry run's own. */
function peakIfTaken(job: Demand): number | undefined {
  let fault: unknown;
  const peak = dryRun(() => {
    try {
      rehearsePass(job);
    } catch (error) {
      fault = error;
    }
  });
  return fault instanceof InputError ? undefined : peak;
}

/** A smaller shape that fits in `left` bytes with room to spare. */
function smallerShape(job: Demand, left: number, peak: number): readonly number[] | undefined {
  const { shape, results } = job;
  const planned = PLANNED_SHARE * left;
  let share = Math.min(MAX_SAMPLE_VALUES / sizeOf(shape), planned / Math.max(peak + results[0], results[1]));
  // Memory need not fall with the pixels, so each guess is tried.
  for (let tried = shrunk(job, share); tried; tried = shrunk(job, share)) {
    // The autoencoder's tiles grow with the room, so it needs none to spare.
    const spare = left - results[0] * share;
    const fits = (rehearse: (job: Demand) => unknown): boolean =>
      dryRun(() => rehearse(tried as Demand)) <= spare;
    if ((peakIfTaken(tried) ?? Infinity) <= planned && [rehearseEncoding, rehearseDecoding].every(fits))
      return tried.shape;
    share *= 0.7;
  }
  return undefined;
}

/** Each change that would by itself make the job fit. */
function remediesFor(job: Demand, room: Room, peak: number): Remedies {
  const { shape, count, results } = job;
  const left = bytesLeft(job, room);
  const smaller = smallerShape(job, left, peak);
  if (sizeOf(shape) > MAX_SAMPLE_VALUES) return { shape: smaller };
  const ample = Math.max(peak / PLANNED_SHARE + results[0], results[1]);
  const samples = Math.max(1, Math.floor((count * (left - peak / PLANNED_SHARE)) / results[1]));
  const onDevice = ample + bytesOfWeights(job, 'in 16 bits');
  const inHeap = Math.min(
    room.source === 'heap' ? 0 : room.limit,
    2 ** 32,
    room.machine - bytesOfWeights(job, 'in files'),
  );
  return {
    shape: smaller,
    samples: peak <= left && samples < count ? samples : undefined,
    weights: (['int8', 'int4'] as const).find((precision) => ample <= bytesLeft(job, room, precision)),
    backend:
      room.weights !== 'in files' && ample <= inHeap
        ? 'cpu'
        : room.source === 'heap' && onDevice <= room.machine
          ? 'native'
          : undefined,
    gpuBytes: room.source !== 'setting' && onDevice <= LARGEST_GPU ? onDevice : undefined,
  };
}

/** Refuses a job that cannot fit even one sample at a time. */
export function expectRoom(job: Demand): void {
  const { shape, results } = job;
  const room = roomOnBackend();
  const all = bytesLeft(job, room);
  const left = all - results[0];
  const isPastLimit = sizeOf(shape) > MAX_SAMPLE_VALUES;
  const hasRoomForResults = results[1] <= room.most;
  if (hasRoomForResults && !isPastLimit && pixelsRead(job) * BYTES_A_PIXEL.sample < left) return;
  const peak = peakOf(job, isPastLimit ? 0 : Math.max(0, left));
  if (hasRoomForResults && !isPastLimit && peak <= left) return;

  const size = shape.slice(0, -1).reverse().join('×');
  const drawing = `Drawing${size && ` at ${size}`}`;
  const remedies = remediesFor(job, room, peak);
  if (isPastLimit)
    throw new MemoryRefusal(
      `${drawing} is past the limit: a sample may hold at most ${MAX_SAMPLE_VALUES} values.`,
      remedies,
    );
  // Quantised weights may fill the machine before activations fill the heap.
  const isMachineFull = hasRoomForResults && room.weights === 'in files' && all < room.most;
  const { source, limit, most } = isMachineFull
    ? { source: 'machine' as const, limit: room.machine, most: room.machine }
    : room;
  const [what, bytes] = hasRoomForResults
    ? [`${drawing} needs`, most - left + peak]
    : ['The results need', results[1]];
  const [holder, other] = {
    heap: ['WebAssembly has'],
    machine: ['this machine or its container has', 'more memory'],
    setting: ['LANGEVIN_MEMORY allows', 'a higher LANGEVIN_MEMORY'],
  }[source];
  const rest = inWords(most) === inWords(limit) ? '' : `, of which ${inWords(most)} is left`;
  throw new MemoryRefusal(
    `${what} at least ${inWords(bytes)} of memory, but ${holder} ${inWords(limit)}${rest}.`,
    {
      ...remedies,
      float: isMachineFull && peak / PLANNED_SHARE + results[0] <= room.most,
      other: [job.options.references?.length && 'fewer or smaller reference pictures', other]
        .filter(Boolean)
        .join(', or '),
    },
  );
}

/** The most samples for a sampler to hold at once. */
export const samplesThatFit = (latentShape: readonly number[]): number =>
  Math.max(1, Math.floor(roomOnBackend().free / 4 / (COPIES_IN_SAMPLER * bytesOf(latentShape))));

/** The most rows for one pass of the network, in a job that has `batchSize` samples at a time. */
export function rowsThatFit(job: Demand, batchSize: number): number {
  const room = roomOnBackend();
  const free =
    room.free - (room.weights === 'in files' ? 0 : bytesOfWeights(job, room.weights)) - job.results[0];
  if (batchSize * pixelsRead(job) * BYTES_A_PIXEL.batch < free) return Number.POSITIVE_INFINITY;
  return Math.max(1, Math.floor((PLANNED_SHARE * free) / peakOfPass(job)));
}

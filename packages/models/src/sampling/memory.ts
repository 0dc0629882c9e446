// Whether a job fits in memory, and in what batches. Dry runs of the model itself tell, so a plugin need say nothing.
import { Conditioning, type Weights } from '@langevin/backbones';
import { byteLengthOf, dryRun, placeholder, type Room, roomOnBackend } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { DenoisingModel } from '../denoising-model.js';
import type { Steering } from './steering.js';

/** What a job holds of its results while it still draws, and at its end. */
export type ResultBytes = readonly [meanwhile: number, atEnd: number];

interface Job {
  /** Of one sample. */
  shape: readonly number[];
  results?: ResultBytes;
  encodes?: boolean;
  decode?: (latents: tf.Tensor) => tf.Tensor;
  steering?: Steering;
}

/** More than any network takes for a pixel of a small sample, and of a usual batch. Such jobs need no dry run. */
const BYTES_A_PIXEL = { sample: 2 ** 20, batch: 2 ** 16 };
/** What a plan fills of the room. The rest is for scratch memory, the sampler and gaps in the heap. */
const PLANNED_SHARE = 0.6;
/** Of a batch's latents, in a sampler and its guidance. They may take a quarter of the room. */
const COPIES_IN_SAMPLER = 16;

export const bytesOf = (shape: readonly number[]): number => 4 * tf.util.sizeFromShape([...shape]);

export const pixelsOf = (shape: readonly number[]): number => tf.util.sizeFromShape(shape.slice(0, -1));

function inWords(bytes: number): string {
  const [unit, size] = bytes < 2 ** 30 ? ['MB', bytes / 2 ** 20] : ['GB', bytes / 2 ** 30];
  return `${Number(size.toPrecision(3))} ${unit}`;
}

/** Of one sample in the network. Without `conditioning` the conditions are blank, and so as small as they can be. */
function peakOfPass(model: DenoisingModel, { shape, steering }: Job, conditioning?: Conditioning): number {
  const { network, schedule, numClasses } = model;
  const told = conditioning ?? new Conditioning(numClasses > 0 ? [0] : undefined, {}, [true]);
  return dryRun(() => {
    const x = placeholder([1, ...model.latentShapeFor(shape)]);
    return model.denoiseWith(
      network.samplingWeights,
      x,
      [schedule.last],
      told.slice(0, 1),
      steering?.split(told)[1],
    );
  });
}

/** The least that the network's weights take on a backend that copies them, which may narrow floats to 16 bits. */
function bytesOfWeights({ flat, frozenTensors }: Weights, room: Room): number {
  if (!room.holdsWeights) return 0;
  return frozenTensors.reduce((total, { shape, format }) => {
    const size = tf.util.sizeFromShape(shape);
    return total + Math.min(2 * size, byteLengthOf(format, size));
  }, 4 * flat.size);
}

const bytesOfNetworks = (model: DenoisingModel, { steering }: Job, room: Room): number =>
  tf.util.sum(
    [model.network.samplingWeights, ...(steering?.weights ?? [])].map((each) => bytesOfWeights(each, room)),
  );

/** A size with this share of the pixels, in multiples that most networks take. */
function smallerSize(shape: readonly number[], share: number): string | undefined {
  const sides = shape.slice(0, -1).map((side) => side * share ** (1 / (shape.length - 1)));
  const multiple = Math.min(...sides) >= 128 ? 64 : 8;
  if (!(sides.length > 0 && Math.min(...sides) >= multiple)) return undefined;
  return sides
    .map((side) => side - (side % multiple))
    .reverse()
    .join('×');
}

function refuse(what: string, bytes: number, room: Room, remedies: (string | false | undefined)[]): never {
  const [limit, other] = {
    heap: ['WebAssembly has', 'a backend without that limit: webgpu, cuda or native'],
    machine: ['this machine or its container has', 'more memory'],
    setting: ['LANGEVIN_MEMORY allows', 'a higher LANGEVIN_MEMORY'],
  }[room.source];
  const left = inWords(room.most) === inWords(room.limit) ? '' : `, of which ${inWords(room.most)} is left`;
  throw new InputError(
    `${what} at least ${inWords(bytes)} of memory, but ${limit} ${inWords(room.limit)}${left}. Try ${[...remedies, other].filter(Boolean).join(', or ')}.`,
  );
}

/** Refuses a job that cannot fit even one sample at a time. */
export function expectRoom(model: DenoisingModel, job: Job): void {
  const { shape, results = [0, 0], encodes, decode } = job;
  const room = roomOnBackend();
  const [meanwhile, atEnd] = results;
  const weights = bytesOfNetworks(model, job, room);
  if (atEnd > room.most)
    refuse('The results need', atEnd, room, ['fewer samples in one call', 'a smaller size']);
  const left = room.most - weights - meanwhile;
  if (pixelsOf(shape) * BYTES_A_PIXEL.sample < left) return;

  let peak = peakOfPass(model, job);
  // Tiles make these two runs longer, so they are left out if the answer is known.
  if (encodes && peak <= left)
    peak = Math.max(
      peak,
      dryRun(() => model.encode(placeholder([1, ...shape]))),
    );
  if (decode && peak <= left)
    peak = Math.max(
      peak,
      dryRun(() => decode(placeholder([1, ...model.latentShapeFor(shape)]))),
    );
  if (peak <= left) return;

  const size = shape.slice(0, -1).reverse().join('×');
  const smaller = smallerSize(shape, (PLANNED_SHARE * (room.most - weights)) / (peak + meanwhile));
  const isFloat = [...model.network.weights.layout.frozen.values()].every(({ format }) =>
    /float/.test(format),
  );
  refuse(`Drawing${size && ` at ${size}`} needs`, weights + meanwhile + peak, room, [
    smaller && `a size of ${smaller}`,
    peak + weights <= room.most && 'fewer samples in one call',
    weights > 0 && isFloat && weights / 2 + meanwhile + peak <= room.most && '--weights int8',
  ]);
}

/** The most samples for a sampler to hold at once. */
export const samplesThatFit = (latentShape: readonly number[]): number =>
  Math.max(1, Math.floor(roomOnBackend().free / 4 / (COPIES_IN_SAMPLER * bytesOf(latentShape))));

/** The most rows for one pass of the network, in a run that has `count` samples at a time and keeps `kept` bytes of results. */
export function rowsThatFit(
  model: DenoisingModel,
  conditioning: Conditioning,
  { count, kept, ...job }: Job & { count: number; kept: number },
): number {
  const room = roomOnBackend();
  const free = room.free - bytesOfNetworks(model, job, room) - kept;
  if (count * pixelsOf(job.shape) * BYTES_A_PIXEL.batch < free) return Number.POSITIVE_INFINITY;
  return Math.max(1, Math.floor((PLANNED_SHARE * free) / peakOfPass(model, job, conditioning)));
}

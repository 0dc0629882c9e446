import type { Key } from '@langevin/backend';
import { type ConditionConfig, fields, InputError, type TextEncoderConfig } from '@langevin/config';

/** A tensor on the host, with the batch first. */
interface Rows {
  values: Float32Array;
  shape: number[];
  /** The values for the samples' mirror images, where those are not the mirror image of `values`. */
  mirrored?: Float32Array;
}

export interface Samples {
  /** The samples one after another. Images are in [-1, 1]. */
  values: Float32Array;
  labels?: number[];
  captions?: string[];
  /** Each tensor of the samples' condition, with the batch first. */
  condition?: Record<string, Rows>;
  /** The samples as the model to be trained encodes them, which spares each step that work. */
  latents?: Rows;
}

/** Samples that can be read in any order. */
export interface Dataset {
  readonly size: number;
  /** One sample: [height, width, channels], [length, channels] or [features]. */
  readonly shape: readonly number[];
  /** 0 if there are no labels. */
  readonly numClasses: number;
  readonly classNames?: readonly string[];
  /** What comes with each sample besides a label, as a model's config gives it. */
  readonly condition?: ConditionConfig;
  /** One for each sample, the first where it has several. `encodeCaptions` makes them a condition. */
  readonly captions?: readonly string[];
  /** What made `condition.sequence` of the captions. */
  readonly textEncoder?: TextEncoderConfig;
  /** Differs between different data, so that a run is not resumed on the wrong set. */
  readonly fingerprint: string;
  /** `keys` has one for each index, and draws the caption of a sample that has several. */
  read(indices: readonly number[], keys?: readonly Key[]): Promise<Samples>;
  dispose(): void;
  /** @internal Every caption of each sample, if any has several. */
  readonly allCaptions?: readonly (readonly string[])[];
  /** @internal The shape that the condition files would be read in, had none been asked for. */
  ownConditionShape?(name?: string): Promise<readonly number[] | undefined>;
  /** @internal The usual short side of the files, up to 256. */
  ownSide?(): Promise<number>;
  /** @internal Each captioned sample's file, for messages. */
  readonly names?: readonly string[];
  /** @internal The files have captions, which were not asked for. */
  readonly hasUnreadCaptions?: boolean;
}

export const datasetField = fields.objectWith<Dataset>('read', 'a dataset, as from imageFolder');

export const sizeOf = (shape: readonly number[]): number =>
  shape.reduce((product, axis) => product * axis, 1);

/** A quick 64-bit checksum. It tells accidents apart, not forgeries. */
export function fingerprintOf(...parts: (ArrayBufferView | string)[]): string {
  let [low, high] = [1, 2];
  for (const part of parts) {
    const view = typeof part === 'string' ? new TextEncoder().encode(part) : part;
    if (!ArrayBuffer.isView(view)) throw new InputError('fingerprintOf takes strings and typed arrays.');
    const bytes = new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
    for (let index = 0; index < bytes.length; index++) {
      low = Math.imul(low ^ bytes[index], 0x01000193);
      high = Math.imul(high ^ bytes[index], 0x9e3779b1) ^ (high >>> 15);
    }
  }
  return [high, low].map((word) => (word >>> 0).toString(16).padStart(8, '0')).join('');
}

export interface Labelling {
  labels?: ArrayLike<number>;
  classNames?: readonly string[];
}

function countClasses({ labels, classNames }: Labelling, size: number): number {
  if (!labels) {
    if (classNames) throw new InputError('There are class names but no labels.');
    return 0;
  }
  if (labels.length !== size) throw new InputError(`There are ${labels.length} labels for ${size} samples.`);
  let highest = 0;
  for (let index = 0; index < size; index++) {
    const label = labels[index];
    if (!Number.isInteger(label) || label < 0)
      throw new InputError(`Label ${index} is ${label}: expected a whole number from 0 up.`);
    highest = Math.max(highest, label);
  }
  if (classNames && highest >= classNames.length) {
    throw new InputError(`There is a label ${highest}, but only ${classNames.length} class names.`);
  }
  return classNames?.length ?? highest + 1;
}

/** Writes bytes from 0 to 255 into `values` as numbers from −1 to 1. */
export function scaleBytes(bytes: Uint8Array, values: Float32Array, offset: number): void {
  for (let index = 0; index < bytes.length; index++) values[offset + index] = bytes[index] / 127.5 - 1;
}

/** A dataset in one array: pixels as bytes, or numbers that are used as they are. */
export function inMemory(
  source: Uint8Array | Float32Array,
  shape: readonly number[],
  labelling: Labelling = {},
): Dataset {
  const length = sizeOf(shape);
  const size = source.length / length;
  if (!(size >= 1)) throw new InputError('The dataset is empty.');
  const numClasses = countClasses(labelling, size);
  const labels = labelling.labels && Uint32Array.from(labelling.labels);
  let held: Uint8Array | Float32Array | undefined = source;
  return {
    size,
    shape,
    numClasses,
    classNames: labelling.classNames,
    fingerprint: fingerprintOf(source, labels ?? ''),
    async read(indices) {
      if (!held) throw new InputError('The dataset has been disposed.');
      checkIndices(indices, size);
      const values = new Float32Array(indices.length * length);
      for (const [row, index] of indices.entries()) {
        const sample = held.subarray(index * length, (index + 1) * length);
        if (sample instanceof Float32Array) values.set(sample, row * length);
        else scaleBytes(sample, values, row * length);
      }
      return { values, labels: labels && indices.map((index) => labels[index]) };
    },
    dispose() {
      held = undefined;
    },
  };
}

export function checkIndices(indices: readonly number[], size: number): void {
  if (!Array.isArray(indices)) throw new InputError('read takes a list of indices, such as [0, 1].');
  const outside = indices.findIndex((index) => !Number.isInteger(index) || index < 0 || index >= size);
  if (outside >= 0) throw new InputError(`A dataset of ${size} samples has no sample ${indices[outside]}.`);
}

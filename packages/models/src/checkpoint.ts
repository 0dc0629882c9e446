// One safetensors file. docs/checkpoints.md describes the format.

import { type Parameter, Weights } from '@langevin/backbones';
import { InputError, parseOptions, section } from '@langevin/config';
import * as z from 'zod';
import { checksumOf } from './checksums.js';
import { type AnyModelOptions, createModel } from './create-model.js';
import { allFinite } from './finite.js';
import type { DiffusionModel } from './model.js';
import type { Module } from './module.js';
import {
  type ByteSource,
  type HostTensor,
  readSafetensors,
  type Safetensors,
  type StorageType,
  writeSafetensors,
} from './safetensors.js';

const FORMAT = 'langevin';
const FORMAT_VERSION = 2;

export interface SaveOptions {
  /** Keeps only the weights that sampling uses, which halves the file. */
  samplingOnly?: boolean;
  dtype?: StorageType;
}

const saveSchema = section({
  samplingOnly: z.boolean().default(false),
  dtype: z.enum(['float32', 'float16', 'bfloat16']).default('float32'),
});

/** What a trainer adds to a model's checkpoint. */
export interface TrainingRecord {
  state: unknown;
  tensors: Promise<Record<string, HostTensor>>;
}

/** So that equal records are equal bytes. */
function withSortedKeys(_: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

async function hostTensors(prefix: string, weights: Weights): Promise<Record<string, HostTensor>> {
  const flat = (await weights.flat.data()) as Float32Array;
  if (!allFinite(flat)) throw new InputError('The weights are not all finite, so they were not saved.');
  const entries = weights.parameters.map(({ name, shape, offset, size }) => [
    `${prefix}/${name}`,
    { shape, values: flat.subarray(offset, offset + size) },
  ]);
  return Object.fromEntries(entries);
}

export function writeCheckpoint(
  model: DiffusionModel,
  options: SaveOptions,
  training?: TrainingRecord,
): Promise<Uint8Array> {
  const { modules, config, classNames, classSynonyms, measurements } = model;
  return writeRecords(
    modules,
    { model: config, classNames, classSynonyms, measurements, training: training?.state },
    options,
    training?.tensors,
  );
}

export async function writeRecords(
  modules: readonly Module[],
  records: object,
  options: SaveOptions = {},
  more?: TrainingRecord['tensors'],
): Promise<Uint8Array> {
  const { samplingOnly, dtype } = parseOptions(saveSchema, options);
  // Handles of our own, so that all tensors are from one moment even if training goes on.
  const sets = modules.flatMap(({ name, weights, ema, samplingWeights }): [string, Weights][] => {
    if (samplingOnly || !ema) return [[`weights/${name}`, samplingWeights.clone()]];
    return [
      [`weights/${name}`, weights.clone()],
      [`ema/${name}`, ema.clone()],
    ];
  });

  const texts: Record<string, string> = {};
  for (const [key, value] of Object.entries(records))
    if (value !== undefined) texts[key] = JSON.stringify(value, withSortedKeys);
  try {
    const others = await more;
    const tensors: Record<string, HostTensor> = {};
    for (const [prefix, weights] of sets) Object.assign(tensors, await hostTensors(prefix, weights));
    Object.assign(tensors, others);
    const checksums = Object.fromEntries([
      ...Object.entries(texts).map(([key, text]) => [key, checksumOf(text)]),
      ...Object.entries(tensors).map(([name, { values }]) => [name, checksumOf(values, dtype)]),
    ]);
    const metadata = {
      format: FORMAT,
      formatVersion: String(FORMAT_VERSION),
      ...texts,
      checksums: JSON.stringify(checksums),
    };
    return writeSafetensors(tensors, { metadata, dtype });
  } finally {
    for (const [, weights] of sets) weights.dispose();
  }
}

/** An open checkpoint. Reading it runs no code. */
export class Checkpoint {
  readonly #file: Safetensors;
  /** Of each record and tensor. Format 1 has none. */
  readonly #checksums: ReadonlyMap<string, number> = new Map();

  constructor(
    source: ByteSource,
    readonly name = 'The checkpoint',
  ) {
    this.#file = readSafetensors(source, name);
    const { format, formatVersion } = this.#file.metadata;
    if (format !== FORMAT)
      throw new InputError(`${name} is a safetensors file, but not a Langevin checkpoint.`);
    if (!/^[1-9]\d*$/.test(formatVersion))
      throw new InputError(`${name} is damaged: there is no format version ${formatVersion}.`);
    if (Number(formatVersion) > FORMAT_VERSION) {
      throw new InputError(
        `${name} has format version ${formatVersion}, and this Langevin reads up to ${FORMAT_VERSION}. Upgrade Langevin.`,
      );
    }
    const checksums = this.record('checksums', z.record(z.string(), z.int()).default({}));
    this.#checksums = new Map(Object.entries(checksums));
  }

  /** One JSON entry of the metadata. */
  record<Schema extends z.ZodType>(key: string, schema: Schema): z.output<Schema> {
    const text = this.#file.metadata[key];
    let value: z.output<Schema>;
    try {
      value = schema.parse(text === undefined ? undefined : JSON.parse(text));
    } catch {
      throw new InputError(`${this.name} is damaged: its "${key}" record cannot be read.`);
    }
    this.#verify(key, text ?? '');
    return value;
  }

  namesUnder(prefix: string): string[] {
    return [...this.#file.tensors.keys()].filter((name) => name.startsWith(prefix));
  }

  values(name: string, shape: readonly number[]): Float32Array {
    const stored = this.#file.tensors.get(name);
    if (!stored) throw new InputError(`${this.name} lacks the tensor "${name}".`);
    if (String(stored.shape) !== String(shape)) {
      throw new InputError(
        `${this.name} holds "${name}" as [${stored.shape.join(', ')}], but the model needs [${shape.join(', ')}].`,
      );
    }
    const values = stored.read();
    if (!allFinite(values)) throw new InputError(`${this.name} is damaged: "${name}" is not all finite.`);
    this.#verify(name, values);
    return values;
  }

  /** `changes` replaces keys of the saved config. */
  createModel(changes: object = {}): DiffusionModel {
    const unread = new Set([...this.namesUnder('weights/'), ...this.namesUnder('ema/')]);
    const read = (prefix: string, { name, shape }: Parameter): Float32Array => {
      unread.delete(`${prefix}/${name}`);
      return this.values(`${prefix}/${name}`, shape);
    };
    const model = createModel({ ...this.record('model', z.looseObject({})), ...changes } as AnyModelOptions, {
      classNames: this.record('classNames', z.array(z.string()).optional()),
      weights: (module, parameter) => read(`weights/${module}`, parameter),
    });
    try {
      model.classSynonyms = this.record('classSynonyms', z.array(z.array(z.string())).optional());
      model.measurements = this.record(
        'measurements',
        z.object({ latentScaleFactor: z.number().positive().optional() }),
      );
      for (const module of model.modules) {
        if (this.namesUnder(`ema/${module.name}/`).length === 0) continue;
        const ema = Weights.from(module.parameters, (parameter) => read(`ema/${module.name}`, parameter));
        module.setEma(ema.flat);
        ema.dispose();
      }
      const [surplus] = unread;
      if (surplus)
        throw new InputError(`${this.name} holds the tensor "${surplus}", which the model does not have.`);
      return model;
    } catch (error) {
      model.dispose();
      throw error;
    }
  }

  #verify(name: string, contents: string | Float32Array): void {
    if (this.#checksums.has(name) && this.#checksums.get(name) !== checksumOf(contents))
      throw new InputError(`${this.name} is damaged: "${name}" does not match its checksum.`);
  }
}

/** The bytes of a checkpoint with the model's config, class names and weights. */
export function saveModel(model: DiffusionModel, options: SaveOptions = {}): Promise<Uint8Array> {
  return writeCheckpoint(model, options);
}

/** The model in a checkpoint, whether a trainer or `saveModel` wrote it. */
export function loadModel(bytes: Uint8Array | ArrayBuffer): DiffusionModel {
  return new Checkpoint(asBytes(bytes)).createModel();
}

export function asBytes(bytes: Uint8Array | ArrayBuffer): Uint8Array {
  if (ArrayBuffer.isView(bytes)) return bytes;
  if (typeof bytes?.byteLength === 'number') return new Uint8Array(bytes);
  throw new InputError(
    'Expected the bytes of a checkpoint. For a path, use loadModelFile from @langevin/models/node.',
  );
}

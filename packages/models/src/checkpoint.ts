// One safetensors file. docs/checkpoints.md describes the format.

import { InputError, parseOptions, section } from '@langevin/config';
import * as z from 'zod';
import { readOutWeights, StoredWeights } from './checkpoint-weights.js';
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
  /** By default float32, and for frozen weights the type that they were loaded in. */
  dtype?: StorageType;
}

export interface LoadModelOptions {
  /** Loads the sampling weights alone, frozen, and in the type in which they are stored. */
  frozen?: boolean;
}

const loadSchema = section({ frozen: z.boolean().default(false) });

const saveSchema = section({
  samplingOnly: z.boolean().default(false),
  dtype: z.enum(['float32', 'float16', 'bfloat16']).optional(),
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

export async function writeRecords(
  modules: readonly Module[],
  records: object,
  options: SaveOptions = {},
  more?: TrainingRecord['tensors'],
): Promise<Uint8Array> {
  const { samplingOnly, dtype } = parseOptions(saveSchema, options);
  const { adapters, tensors: weights } = readOutWeights(modules, samplingOnly, dtype);
  const texts: Record<string, string> = {};
  for (const [key, value] of Object.entries({ ...records, adapters }))
    if (value !== undefined) texts[key] = JSON.stringify(value, withSortedKeys);
  const tensors: Record<string, HostTensor> = Object.assign({}, ...(await Promise.all([weights, more])));
  const checksums = Object.fromEntries([
    ...Object.entries(texts).map(([key, text]) => [key, checksumOf(text)]),
    ...Object.entries(tensors).map(([name, tensor]) => [
      name,
      checksumOf(tensor.values, tensor.halves ? 'float32' : (tensor.dtype ?? dtype)),
    ]),
  ]);
  const metadata = {
    format: FORMAT,
    formatVersion: String(FORMAT_VERSION),
    ...texts,
    checksums: JSON.stringify(checksums),
  };
  return writeSafetensors(tensors, { metadata, dtype });
}

/** For the files that people have of Stable Diffusion. */
function adviceFor(names: readonly string[]): string {
  if (names.some((name) => name.startsWith('model.diffusion_model.')))
    return " Make a folder of it in Python, with diffusers' from_single_file and save_pretrained.";
  return names.some((name) => name.includes('lora'))
    ? ' It is a LoRA: give it as --lora, beside its model.'
    : '';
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
      throw new InputError(
        `${name} is a safetensors file, but not a Langevin checkpoint.${adviceFor([...this.#file.tensors.keys()])}`,
      );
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

  static from(bytes: Uint8Array | ArrayBuffer): Checkpoint {
    return new Checkpoint(asBytes(bytes));
  }

  /** As `saveModel`, with the state of a training loop. */
  static write(model: DiffusionModel, options: SaveOptions, training?: TrainingRecord): Promise<Uint8Array> {
    const { modules, config, classNames, classSynonyms, measurements } = model;
    if (model.textEncoder?.module.hasAdapters)
      throw new InputError(
        'A checkpoint only names its text encoder, so it would lose the LoRA adapters that are on it. Keep the LoRA file instead.',
      );
    return writeRecords(
      modules,
      { model: config, classNames, classSynonyms, measurements, training: training?.state },
      options,
      training?.tensors,
    );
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

  /** The type in which a tensor is stored, if the file has it. */
  dtypeOf(name: string): StorageType | undefined {
    return this.#file.tensors.get(name)?.dtype;
  }

  /** `changes` replaces keys of the saved config. */
  createModel(changes: object = {}, options: LoadModelOptions = {}): DiffusionModel {
    const stored = new StoredWeights(this, parseOptions(loadSchema, options).frozen);
    const model = createModel({ ...this.record('model', z.looseObject({})), ...changes } as AnyModelOptions, {
      classNames: this.record('classNames', z.array(z.string()).optional()),
      weights: stored.source,
    });
    try {
      model.classSynonyms = this.record('classSynonyms', z.array(z.array(z.string())).optional());
      model.measurements = this.record(
        'measurements',
        z.object({ latentScaleFactor: z.number().positive().optional() }),
      );
      stored.complete(model.modules);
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
  return Checkpoint.write(model, options);
}

/** The model in a checkpoint, whether a trainer or `saveModel` wrote it. */
export function loadModel(bytes: Uint8Array | ArrayBuffer, options: LoadModelOptions = {}): DiffusionModel {
  return Checkpoint.from(bytes).createModel({}, options);
}

function asBytes(bytes: Uint8Array | ArrayBuffer): Uint8Array {
  if (ArrayBuffer.isView(bytes)) return bytes;
  if (typeof bytes?.byteLength === 'number') return new Uint8Array(bytes);
  throw new InputError(
    'Expected the bytes of a checkpoint. For a path, use loadModelFile from @langevin/models/node.',
  );
}

// One safetensors file. docs/checkpoints.md describes the format.

import {
  type Bytes,
  byteLengthOf,
  bytesOf,
  readBlocks,
  readOnHost,
  readStored,
  type StoredWeight,
} from '@langevin/backend/internal';
import {
  type AnyModelOptions,
  fields,
  InputError,
  type Precision,
  parseOptions,
  section,
} from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import {
  type ByteSource,
  checksummed,
  expectingFinite,
  type HostTensor,
  joinPieces,
  type Pieces,
  readSafetensors,
  type Safetensors,
  type StorageType,
  safetensorsPieces,
  sliceOf,
} from '@langevin/files';
import { checkpointFiles } from '../conditioners/text-encoder.js';
import { expectModel } from '../expect-model.js';
import { createModel } from '../families/create-model.js';
import type { DiffusionModel } from '../model.js';
import type { Module } from '../weights/module.js';
import { freezes, QUANTIZED_FORMATS, quantizable } from '../weights/quantize.js';
import { readOutWeights, StoredWeights } from './checkpoint-weights.js';
import { checksumOf } from './checksums.js';
import { FORMAT_VERSION, migrate } from './migrate.js';
import type { PackedPart, PartToStore } from './packed-part.js';
import { encodeTensors, storageSchema, type TensorToStore } from './storage-record.js';
import { encoderKey, storedEncoders } from './stored-encoders.js';

const FORMAT = 'langevin';

export interface SaveOptions {
  /** Keeps only the weights that sampling uses, which halves the file. */
  samplingOnly?: boolean;
  /** By default float32, and for frozen weights the type that they were loaded in. Quantised weights stay as they are. */
  dtype?: StorageType;
}

export interface LoadModelOptions {
  /** Loads the sampling weights alone, frozen. They then stay in their file, which is open until `dispose`. */
  frozen?: boolean;
  /** Quantises the large linear layers, and freezes all weights. `loadTextEncoderFor` then does the same. */
  weights?: Precision;
  /** `false` leaves out the safety checker of a model from a pipeline that had one. */
  safetyChecker?: boolean;
}

const loadSchema = section({
  frozen: z.boolean().optional(),
  weights: fields.precision.optional(),
  safetyChecker: z.boolean().default(true),
});

const saveSchema = section({
  samplingOnly: z.boolean().default(false),
  dtype: fields.floatType.optional(),
});

/** What a trainer adds to a model's checkpoint. */
export interface TrainingRecord {
  state: unknown;
  /** Keys of the model's config that the file is to have in place of the model's own. */
  changes?: object;
  tensors: Promise<Record<string, HostTensor>>;
}

/** So that equal records are equal bytes. */
function withSortedKeys(_: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Gives the file to `write`. The files that hold its frozen weights stay open until that is done. */
export async function writeRecords<Result>(
  write: (file: Pieces) => Result | Promise<Result>,
  modules: readonly Module[],
  records: object,
  options: SaveOptions = {},
  more?: TrainingRecord['tensors'],
  parts: Record<string, PartToStore | undefined> = {},
): Promise<Result> {
  const { samplingOnly, dtype } = parseOptions(saveSchema, options);
  const { adapters, tensors: weights, dispose } = readOutWeights(modules, samplingOnly);
  const texts: Record<string, string> = {};
  const addRecords = (added: object): void => {
    for (const [key, value] of Object.entries(added))
      if (value !== undefined) texts[key] = JSON.stringify(value, withSortedKeys);
  };
  const partRecords = Object.fromEntries(Object.entries(parts).map(([key, part]) => [key, part?.record]));
  addRecords({ ...records, ...partRecords, adapters });
  const ofParts = Object.entries(parts).map(async ([key, part]) =>
    Object.fromEntries(
      Object.entries((await part?.tensors) ?? {}).map(([name, tensor]) => [`${key}/${name}`, tensor]),
    ),
  );
  // Only float16 narrows a part, and only from float32: a text encoder's fingerprint survives no other rounding.
  const dtypeOf = (name: string, tensor: TensorToStore): StorageType | undefined =>
    name.split('/')[0] in parts && (dtype !== 'float16' || (tensor as StoredWeight).format !== 'float32')
      ? undefined
      : dtype;
  const held: Bytes[] = [];
  try {
    const given: Record<string, TensorToStore> = Object.assign(
      {},
      ...(await Promise.all([weights, more, ...ofParts])),
    );
    for (const tensor of Object.values(given)) if ('bytes' in tensor) held.push(tensor.bytes);
    for (const bytes of held) bytes.retain?.();
    const { tensors, storage } = encodeTensors(given, dtypeOf);
    addRecords({ storage });
    // The header comes first and holds the checksums, so a frozen weight is read twice.
    const checksums = Object.fromEntries([
      ...Object.entries(texts).map(([key, text]) => [key, checksumOf(text)]),
      ...Object.entries(tensors).map(([name, { encoded }]) => [name, checksumOf(encoded)]),
    ]);
    const metadata = {
      format: FORMAT,
      formatVersion: String(FORMAT_VERSION),
      ...texts,
      checksums: JSON.stringify(checksums),
    };
    return await write(safetensorsPieces(tensors, { metadata }));
  } finally {
    dispose();
    for (const bytes of held) bytes.release?.();
  }
}

/** For the files that people have of Stable Diffusion. */
function adviceFor(names: readonly string[]): string {
  if (names.some((name) => name.startsWith('model.diffusion_model.'))) return ' Open it with loadDiffusers.';
  return names.some((name) => name.includes('lora'))
    ? ' It is a LoRA: give it as --lora, beside its model.'
    : '';
}

/** An open checkpoint. Reading it runs no code. */
export class Checkpoint {
  /** Of the format that the file is in. Its records read as those of the current one. */
  readonly version: number;
  readonly #file: Safetensors;
  /** Of each record and tensor. Format 1 has none. */
  readonly #checksums: ReadonlyMap<string, number> = new Map();
  readonly #storage: z.output<typeof storageSchema>;
  readonly #isInMemory: boolean;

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
    this.version = Number(formatVersion);
    const checksums = this.record('checksums', z.record(z.string(), z.int()).default({}));
    this.#checksums = new Map(Object.entries(checksums));
    this.#storage = this.record('storage', storageSchema.default({}));
    this.#isInMemory = ArrayBuffer.isView(source);
  }

  static from(bytes: Uint8Array | ArrayBuffer): Checkpoint {
    return new Checkpoint(asBytes(bytes));
  }

  /** As `saveModel`, with the state of a training loop. */
  static write(model: DiffusionModel, options: SaveOptions, training?: TrainingRecord): Promise<Uint8Array> {
    return Checkpoint.writeTo(joinPieces, model, options, training);
  }

  /** @internal As `write`, in pieces that can be read until the given `write` is done. */
  static writeTo<Result>(
    write: (file: Pieces) => Result | Promise<Result>,
    model: DiffusionModel,
    options: SaveOptions,
    training?: TrainingRecord,
  ): Promise<Result> {
    const { modules, config, classNames, classSynonyms, measurements, safetyChecker } = model;
    const { conditions, packed } = storedEncoders(model.conditions, training !== undefined);
    return writeRecords(
      write,
      modules,
      {
        model: { ...config, ...training?.changes, conditions },
        classNames,
        classSynonyms,
        measurements,
        training: training?.state,
      },
      options,
      training?.tensors,
      { safetyChecker, ...packed },
    );
  }

  /** One JSON entry of the metadata. */
  record<Schema extends z.ZodType>(key: string, schema: Schema): z.output<Schema> {
    const text = this.#file.metadata[key];
    let value: z.output<Schema>;
    try {
      const stored: unknown = text === undefined ? undefined : JSON.parse(text);
      const records: Record<string, unknown> = { [key]: stored };
      value = schema.parse({ ...records, ...migrate(records, this.version) }[key]);
    } catch {
      throw new InputError(`${this.name} is damaged: its "${key}" record cannot be read.`);
    }
    this.#verify(key, checksumOf(text ?? ''));
    return value;
  }

  namesUnder(prefix: string): string[] {
    return [...this.#file.tensors.keys()].filter((name) => name.startsWith(prefix));
  }

  has(name: string): boolean {
    return this.#file.tensors.has(name);
  }

  values(name: string, shape: readonly number[]): Float32Array {
    return readOnHost(this.#checked(name, shape));
  }

  /** @internal The place of a tensor. A file's is read and checked at its first use. An array is the caller's, so its part is copied. */
  stored(name: string, shape?: readonly number[]): StoredWeight {
    const weight = this.#checked(name, shape);
    return this.#isInMemory ? { ...weight, bytes: bytesOf(readBlocks(weight)) } : weight;
  }

  /** `changes` replaces keys of the saved config. */
  createModel(changes: object = {}, options: LoadModelOptions = {}): DiffusionModel {
    const { frozen, weights, safetyChecker } = parseOptions(loadSchema, options);
    const stored = new StoredWeights(this, freezes({ frozen, weights }));
    const config: object = { ...this.record('model', z.looseObject({})), ...changes };
    const model = createModel(config as AnyModelOptions, {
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
      if (safetyChecker) model.safetyChecker = this.#part('safetyChecker');
      for (const text of model.conditions.texts) text.packed = this.#part(encoderKey(text.name));
      if (weights) {
        for (const tensor of quantizable(model.network, weights, 'the network'))
          tensor.quantize(QUANTIZED_FORMATS[weights]);
        for (const text of model.conditions.texts) text.config = Object.freeze({ ...text.config, weights });
      }
      checkpointFiles.set(model, this.name);
      return model;
    } catch (error) {
      model.dispose();
      throw error;
    }
  }

  /** @internal Has the model that was saved here read what is frozen from this file, and no longer need its first ones. */
  adopt(model: DiffusionModel): void {
    for (const { name: module, weights } of model.modules)
      for (const [name, tensor] of weights.layout.frozen)
        if (tensor.stored) tensor.moveTo(this.stored(`frozen/${module}/${name}`, tensor.shape));
    model.safetyChecker = this.#part('safetyChecker');
    for (const text of model.conditions.texts) text.packed = this.#part(encoderKey(text.name));
  }

  #part(key: string): PackedPart | undefined {
    const record = this.record(key, z.unknown());
    if (record === undefined) return undefined;
    const tensors = this.namesUnder(`${key}/`).map((name) => [name.slice(key.length + 1), this.stored(name)]);
    return { record, tensors: Object.fromEntries(tensors) };
  }

  #checked(name: string, wanted?: readonly number[]): StoredWeight {
    const tensor = this.#file.tensors.get(name);
    if (!tensor) throw new InputError(`${this.name} lacks the tensor "${name}".`);
    const [source, storage] = [tensor.source(), this.#storage[name]];
    const weight = storage ? { ...storage, bytes: sliceOf(source) } : tensor.stored();
    const { shape, format } = weight;
    if (String(shape) !== String(wanted ?? shape)) {
      throw new InputError(
        `${this.name} holds "${name}" as [${shape.join(', ')}], but the model needs [${wanted?.join(', ')}].`,
      );
    }
    const damaged = (fault: string): never => {
      throw new InputError(`${this.name} is damaged: "${name}" ${fault}.`);
    };
    const isWhole =
      source.length ===
      byteLengthOf(
        format,
        shape.reduce((product, axis) => product * axis, 1),
      );
    if (storage && !isWhole) damaged('does not fit its shape and type');
    const finite = (each: StoredWeight): StoredWeight =>
      expectingFinite(each, () => damaged('is not all finite'));
    if (!isWhole || !this.#checksums.has(name)) return finite(weight);
    // Earlier files have the checksum of a tensor's values in float32, whatever its type.
    const verify = (sum: number): void =>
      this.#verify(name, sum === this.#checksums.get(name) ? sum : checksumOf(readStored(finite(weight))));
    return finite({ ...weight, bytes: checksummed(source, checksumOf, verify) });
  }

  #verify(name: string, checksum: number): void {
    if (this.#checksums.has(name) && this.#checksums.get(name) !== checksum)
      throw new InputError(`${this.name} is damaged: "${name}" does not match its checksum.`);
  }
}

/** The bytes of a checkpoint with the model's config, class names and weights. */
export function saveModel(model: DiffusionModel, options: SaveOptions = {}): Promise<Uint8Array> {
  expectModel('saveModel', model);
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

// The networks' tensors in a checkpoint: frozen/, weights/ and ema/, and the record of the adapters.
import { type Parameter, Weights } from '@langevin/backbones';
import { consuming } from '@langevin/backend';
import { bytesOf, FrozenTensor, type StoredWeight } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import { allFinite } from '@langevin/files';
import type * as tf from '@tensorflow/tfjs-core';
import { type Module, type WeightSource, withFrozen } from '../weights/module.js';
import type { TensorToStore } from './storage-record.js';

const adaptersSchema = z.record(
  z.string(),
  z.object({
    layers: z.record(z.string(), z.object({ rank: z.int().min(1), scale: z.number() })),
    tuned: z.array(z.string()),
    areLoaded: z.boolean().optional(),
  }),
);

type Tensors = Record<string, TensorToStore>;

async function finiteValues(tensor: tf.Tensor): Promise<Float32Array> {
  const values = await tensor.data<'float32'>();
  if (!allFinite(values)) throw new InputError('The weights are not all finite, so they were not saved.');
  return values;
}

/** One that was frozen on the backend is read from there. */
export async function storedWeightOf(frozen: FrozenTensor): Promise<StoredWeight> {
  const { stored, format, shape } = frozen;
  return stored ?? { shape, format, bytes: bytesOf(await consuming(frozen.read(), finiteValues)) };
}

async function hostTensors(sets: [kind: string, module: string, Weights][]): Promise<Tensors> {
  const tensors: Tensors = {};
  for (const [kind, module, weights] of sets) {
    for (const [name, frozen] of kind === 'weights' ? weights.layout.frozen : [])
      tensors[`frozen/${module}/${name}`] = await storedWeightOf(frozen);
    const flat = await finiteValues(weights.flat);
    for (const { name, shape, offset, size } of weights.parameters)
      tensors[`${kind}/${module}/${name}`] = { shape, values: flat.subarray(offset, offset + size) };
  }
  return tensors;
}

/** The weights as they are at the call, even if training goes on while they are read. Call `dispose` once they are. */
export function readOutWeights(
  modules: readonly Module[],
  samplingOnly: boolean,
): { adapters?: z.output<typeof adaptersSchema>; tensors: Promise<Tensors>; dispose(): void } {
  if (modules.some(({ weights }) => weights.frozenAdapters.size > 0))
    throw new InputError(
      'A checkpoint would lose the LoRAs that are on the model. Call mergeLora or unloadLora first.',
    );
  const adapted = modules
    .filter(({ hasAdapters }) => hasAdapters)
    .map(({ name, weights, tunedWithAdapters, hasLoadedAdapters }) => [
      name,
      {
        layers: Object.fromEntries(weights.layout.adapters),
        tuned: tunedWithAdapters,
        areLoaded: hasLoadedAdapters || undefined,
      },
    ]);
  const sets = modules.flatMap(({ name, weights, ema, samplingWeights }): [string, string, Weights][] =>
    samplingOnly || !ema
      ? [['weights', name, samplingWeights.clone()]]
      : [
          ['weights', name, weights.clone()],
          ['ema', name, ema.clone()],
        ],
  );
  return {
    adapters: adapted.length > 0 ? Object.fromEntries(adapted) : undefined,
    tensors: hostTensors(sets),
    dispose() {
      for (const [, , weights] of sets) weights.dispose();
    },
  };
}

/** What is needed of an open checkpoint. */
interface TensorFile {
  readonly name: string;
  record<Schema extends z.ZodType>(key: string, schema: Schema): z.output<Schema>;
  namesUnder(prefix: string): string[];
  has(name: string): boolean;
  stored(name: string, shape: readonly number[]): StoredWeight;
  values(name: string, shape: readonly number[]): Float32Array;
}

/** Reads a model's weights: give `source` to its constructor, and then call `complete`. */
export class StoredWeights {
  readonly source: WeightSource;
  readonly #unread: Set<string>;
  /** The modules that have an EMA. */
  readonly #averaged: Set<string>;

  /** With `freezeAll`, the sampling weights take the place of the live ones, and only adapters stay trainable. */
  constructor(
    private readonly file: TensorFile,
    private readonly freezeAll: boolean,
  ) {
    this.#unread = new Set(['frozen/', 'weights/', 'ema/'].flatMap((prefix) => file.namesUnder(prefix)));
    this.#averaged = new Set(file.namesUnder('ema/').map((name) => name.split('/')[1]));
    this.source = withFrozen(
      (module, parameter) => this.#live(module, parameter),
      (module, parameter) => this.#frozen(module, parameter),
    );
  }

  /** Adds the adapters and the EMA, and checks that nothing is left over. */
  complete(modules: readonly Module[]): void {
    const records = this.file.record('adapters', adaptersSchema.default({}));
    for (const module of modules) {
      const record = records[module.name];
      if (record) {
        const { frozen } = module.weights.layout;
        module.rebase({
          isFrozen: (name) => frozen.has(name),
          adapters: new Map(Object.entries(record.layers)),
          valuesOf: (parameter) => this.#live(module.name, parameter),
        });
        module.tunedWithAdapters = record.tuned;
        module.hasLoadedAdapters = record.areLoaded ?? false;
      }
      if (this.freezeAll || !this.#averaged.has(module.name)) continue;
      const ema = Weights.filled(module.weights.layout, (parameter) =>
        this.#read('ema', module.name, parameter),
      );
      module.setEma(ema.flat);
      ema.dispose();
    }
    const [surplus] = this.#unread;
    if (surplus)
      throw new InputError(`${this.file.name} holds the tensor "${surplus}", which the model does not have.`);
  }

  #frozen(module: string, parameter: Parameter): FrozenTensor | undefined {
    let key = `frozen/${module}/${parameter.name}`;
    if (!this.file.has(key)) {
      if (!this.freezeAll) return undefined;
      // What has trained is small enough to read now, so that its damage shows at once.
      this.#live(module, parameter);
      key = `${this.#averaged.has(module) ? 'ema' : 'weights'}/${module}/${parameter.name}`;
    }
    this.#unread.delete(key);
    return new FrozenTensor(this.file.stored(key, parameter.shape));
  }

  #live(module: string, parameter: Parameter): Float32Array {
    // Read in any case, so that damage is found however the file is opened.
    const live = this.#read('weights', module, parameter);
    return this.freezeAll && this.#averaged.has(module) ? this.#read('ema', module, parameter) : live;
  }

  #read(kind: string, module: string, { name, shape }: Parameter): Float32Array {
    const key = `${kind}/${module}/${name}`;
    this.#unread.delete(key);
    return this.file.values(key, shape);
  }
}

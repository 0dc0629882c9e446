// The networks' tensors in a checkpoint: frozen/, weights/ and ema/, and the record of the adapters.
import { type Parameter, Weights } from '@langevin/backbones';
import { consuming } from '@langevin/backend';
import { type FrozenTensor, readBlocks, reorder } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { allFinite, type HostTensor, type StorageType } from '@langevin/files';
import type * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { type Module, type WeightSource, withFrozen } from '../weights/module.js';
import { hostTensor } from './packed-part.js';

const adaptersSchema = z.record(
  z.string(),
  z.object({
    layers: z.record(z.string(), z.object({ rank: z.int().min(1), scale: z.number() })),
    tuned: z.array(z.string()),
    areLoaded: z.boolean().optional(),
  }),
);

type Tensors = Record<string, HostTensor>;

async function finiteValues(tensor: tf.Tensor): Promise<Float32Array> {
  const values = await tensor.data<'float32'>();
  if (!allFinite(values)) throw new InputError('The weights are not all finite, so they were not saved.');
  return values;
}

/** A tensor that stays in its 16 bits is not widened. */
export async function hostTensorOf(frozen: FrozenTensor, wanted?: StorageType): Promise<HostTensor> {
  const { stored, format, shape } = frozen;
  const dtype = wanted ?? (format === 'float16' || format === 'bfloat16' ? format : 'float32');
  if (!stored || dtype !== format || dtype === 'float32')
    return hostTensor(shape, dtype, await consuming(frozen.read(), finiteValues));
  const halves = new Uint16Array(readBlocks(stored).buffer);
  return hostTensor(shape, dtype, stored.outputsFirst ? reorder(shape, halves, 'fromTorch') : halves);
}

async function hostTensors(
  sets: [kind: string, module: string, Weights][],
  dtype?: StorageType,
): Promise<Tensors> {
  const tensors: Tensors = {};
  for (const [kind, module, weights] of sets) {
    for (const [name, frozen] of kind === 'weights' ? weights.layout.frozen : [])
      tensors[`frozen/${module}/${name}`] = await hostTensorOf(frozen, dtype);
    const flat = await finiteValues(weights.flat);
    for (const { name, shape, offset, size } of weights.parameters)
      tensors[`${kind}/${module}/${name}`] = { shape, values: flat.subarray(offset, offset + size) };
  }
  return tensors;
}

/** The weights as they are at the call, even if training goes on while they are read. */
export function readOutWeights(
  modules: readonly Module[],
  samplingOnly: boolean,
  dtype?: StorageType,
): { adapters?: z.output<typeof adaptersSchema>; tensors: Promise<Tensors> } {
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
    tensors: hostTensors(sets, dtype).finally(() => {
      for (const [, , weights] of sets) weights.dispose();
    }),
  };
}

/** What is needed of an open checkpoint. */
interface TensorFile {
  readonly name: string;
  record<Schema extends z.ZodType>(key: string, schema: Schema): z.output<Schema>;
  namesUnder(prefix: string): string[];
  dtypeOf(name: string): StorageType | undefined;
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
      (module, { name }) =>
        file.dtypeOf(`frozen/${module}/${name}`) ??
        (freezeAll
          ? (file.dtypeOf(`ema/${module}/${name}`) ?? file.dtypeOf(`weights/${module}/${name}`))
          : undefined),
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

  #live(module: string, parameter: Parameter): Float32Array {
    if (this.file.dtypeOf(`frozen/${module}/${parameter.name}`))
      return this.#read('frozen', module, parameter);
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

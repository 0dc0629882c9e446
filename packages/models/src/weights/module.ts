import {
  type AdapterConfig,
  type FrozenAdapters,
  type Parameter,
  WeightLayout,
  Weights,
} from '@langevin/backbones';
import { randomKey, splitKey } from '@langevin/backend';
import { bytesOf, FrozenTensor } from '@langevin/backend/internal';
import { flattenKernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { matchingNames, type NamePattern } from './name-patterns.js';

/** Gives the values of a parameter of the module called `module`. */
export type WeightSource = (module: string, parameter: Parameter) => Float32Array;

/** For a parameter to freeze, `true` to keep the source's values, or a tensor to share in their place. */
type Freezing = (module: string, parameter: Parameter) => true | FrozenTensor | undefined;

/** A source some of whose parameters are frozen as they are read, and so never join the flat vector. */
export const withFrozen = (source: WeightSource, freezing: Freezing): WeightSource =>
  Object.assign((module: string, parameter: Parameter) => source(module, parameter), { freezing });

/** Runs `use` on a layout with the tensors that `frozenOf` gives. Those that it does not retain are freed. */
function withLayout<T>(
  parameters: readonly Parameter[],
  frozenOf: (parameter: Parameter) => FrozenTensor | undefined,
  adapters: ReadonlyMap<string, AdapterConfig> | undefined,
  use: (layout: WeightLayout) => T,
): T {
  const frozen = new Map<string, FrozenTensor>();
  try {
    for (const parameter of parameters) {
      tf.tidy(() => {
        const tensor = frozenOf(parameter);
        tensor?.retain();
        if (tensor) frozen.set(parameter.name, tensor);
      });
    }
    return use(new WeightLayout(parameters, frozen, adapters));
  } finally {
    for (const tensor of frozen.values()) tensor.release();
  }
}

function readWeights(
  module: string,
  parameters: readonly Parameter[],
  source: WeightSource & { freezing?: Freezing },
): Weights {
  const frozenOf = (parameter: Parameter): FrozenTensor | undefined => {
    const how = source.freezing?.(module, parameter);
    if (how !== true) return how;
    const bytes = bytesOf(source(module, parameter));
    return new FrozenTensor({ shape: parameter.shape, format: 'float32', bytes });
  };
  return withLayout(parameters, frozenOf, undefined, (layout) =>
    Weights.filled(layout, (parameter) => source(module, parameter)),
  );
}

/** The weights of one network: those being trained, and their moving average if a trainer keeps one. */
export class Module {
  /** Whether the weights were given, and not drawn. */
  readonly isLoaded: boolean;
  /** @internal The parameters that have been trainable beside the adapters, which a LoRA file would lack. */
  tunedWithAdapters: readonly string[] = [];
  /** @internal Whether the adapters came from a LoRA file and have not trained since, so that the next file replaces them. */
  hasLoadedAdapters = false;
  /** @internal Whether adapters have been merged into the weights. */
  hasMergedAdapters = false;
  #weights: Weights;
  #ema: Weights | undefined;
  /** What a LoRA file's adapters displaced: which parameters were frozen, and the live weights beside an EMA. */
  #beforeLoading: { frozen: ReadonlySet<string>; live?: Weights } | undefined;

  /** Without `weights`, each parameter is drawn from `seed`, `name` and its own name. */
  constructor(
    readonly name: string,
    readonly parameters: readonly Parameter[],
    { seed = 0, weights }: { seed?: number; weights?: WeightSource },
  ) {
    if (!tf.getBackend())
      throw new InputError('No backend is running. Call `await useBackend(wasm())` first.');
    this.isLoaded = weights !== undefined;
    this.#weights = weights
      ? readWeights(name, parameters, weights)
      : Weights.random(parameters, splitKey(randomKey(seed), 'parameters', name));
  }

  get weights(): Weights {
    if (this.#weights.flat.isDisposed) throw new InputError('The model has been disposed.');
    return this.#weights;
  }

  get ema(): Weights | undefined {
    return this.#ema;
  }

  /** The average if there is one, else the live weights. */
  get samplingWeights(): Weights {
    return this.#ema ?? this.weights;
  }

  /** Whether the network has LoRA adapters. */
  get hasAdapters(): boolean {
    const { layout, frozenAdapters } = this.weights;
    return layout.adapters.size + frozenAdapters.size > 0;
  }

  /** Replaces the trainable weights. The caller still owns `flat`. */
  setWeights(flat: tf.Tensor): void {
    const replaced = this.#weights;
    this.#weights = replaced.with(flat);
    replaced.dispose();
    this.hasLoadedAdapters = false;
  }

  /** The caller still owns `flat`. */
  setEma(flat: tf.Tensor | undefined): void {
    const replaced = this.#ema;
    this.#ema = flat && this.#weights.with(flat);
    replaced?.dispose();
  }

  /** @internal Replaces the frozen adapters, and leaves all else as it is. */
  setFrozenAdapters(adapters: FrozenAdapters): void {
    const before = [this.weights, this.#ema] as const;
    const adapted = ({ layout, flat }: Weights): Weights => new Weights(layout, flat, adapters);
    this.#weights = adapted(before[0]);
    this.#ema = before[1] && adapted(before[1]);
    for (const weights of before) weights?.dispose();
  }

  /** Stops training the parameters whose names match. They keep the values that sampling uses. */
  freeze(...patterns: NamePattern[]): void {
    const names = this.#matching(patterns);
    const { frozen } = this.weights.layout;
    this.#rearrange((name) => frozen.has(name) || names.has(name));
  }

  /** Makes the parameters whose names match trainable. */
  unfreeze(...patterns: NamePattern[]): void {
    const names = this.#matching(patterns);
    const { frozen } = this.weights.layout;
    this.#rearrange((name) => frozen.has(name) && !names.has(name));
    if (this.weights.layout.adapters.size > 0)
      this.tunedWithAdapters = [...new Set([...this.tunedWithAdapters, ...names])];
  }

  /**
   * @internal Starts again from the sampling weights of `source`, with no EMA. Its adapters are merged
   * into them, or with `merges` false dropped. `valuesOf` gives the parameters of the new `adapters`.
   */
  rebase({
    source = this,
    merges = true,
    isFrozen,
    adapters,
    valuesOf,
  }: {
    source?: Module;
    merges?: boolean;
    isFrozen: (name: string) => boolean;
    adapters?: ReadonlyMap<string, AdapterConfig>;
    valuesOf?: (parameter: Parameter) => Float32Array;
  }): void {
    const { samplingWeights: before, hasAdapters } = source;
    const own = new Set(this.parameters.map(({ name }) => name));
    const values = (name: string): tf.Tensor => (merges ? before.merged(name) : before.named(name));
    const frozenOf = ({ name }: Parameter): FrozenTensor | undefined => {
      if (!isFrozen(name)) return undefined;
      return (
        (merges ? before.shareable(name) : before.layout.frozen.get(name)) ?? new FrozenTensor(values(name))
      );
    };
    const tensorOf = (parameter: Parameter): tf.Tensor =>
      valuesOf && !own.has(parameter.name) ? tf.tensor1d(valuesOf(parameter)) : values(parameter.name);
    this.#replace(withLayout(this.parameters, frozenOf, adapters, (layout) => joined(layout, tensorOf)));
    this.tunedWithAdapters = [];
    this.hasLoadedAdapters = false;
    this.hasMergedAdapters ||= merges && hasAdapters;
  }

  /** @internal Freezes the module under the adapters of a file. Those that it has are merged, or else dropped. */
  loadAdapters(options: Omit<Parameters<Module['rebase']>[0], 'source' | 'isFrozen'>): void {
    const { weights, ema, hasAdapters } = this;
    let before = this.#beforeLoading;
    if (hasAdapters && options.merges) before = undefined;
    else if (before) before = { ...before, live: before.live?.clone() };
    else if (!hasAdapters)
      before = { frozen: new Set(weights.layout.frozen.keys()), live: ema && weights.clone() };
    this.rebase({ ...options, isFrozen: () => true });
    this.#beforeLoading = before;
    this.hasLoadedAdapters = true;
  }

  /** @internal Drops the adapters, and gives back what `loadAdapters` displaced. */
  unloadAdapters(): void {
    if (!this.hasAdapters && !this.#beforeLoading) return;
    const { frozen } = this.#beforeLoading ?? this.weights.layout;
    const live = this.#beforeLoading?.live?.clone();
    this.rebase({ merges: false, isFrozen: (name) => frozen.has(name) });
    if (!live) return;
    this.setEma(this.weights.flat);
    this.setWeights(live.flat);
    live.dispose();
  }

  dispose(): void {
    this.#beforeLoading?.live?.dispose();
    this.#beforeLoading = undefined;
    this.#weights.dispose();
    this.setEma(undefined);
  }

  #matching(patterns: readonly NamePattern[]): Set<string> {
    const names = this.parameters.map(({ name }) => name);
    return matchingNames(names, patterns, `parameter of the ${this.name}`);
  }

  #rearrange(isFrozen: (name: string) => boolean): void {
    const { weights, ema, samplingWeights } = this;
    const { frozen, adapters } = weights.layout;
    const frozenOf = ({ name }: Parameter): FrozenTensor | undefined =>
      isFrozen(name) ? (frozen.get(name) ?? new FrozenTensor(samplingWeights.named(name))) : undefined;
    withLayout(this.parameters, frozenOf, adapters, (layout) => {
      const moved = (set: Weights): Weights =>
        joined(layout, ({ name }) => set.named(name), set.frozenAdapters);
      this.#replace(moved(weights), ema && moved(ema));
    });
  }

  #replace(weights: Weights, ema?: Weights): void {
    this.dispose();
    this.#weights = weights;
    this.#ema = ema;
  }
}

/** A module that retains the tensors that `frozenOf` gives, and has nothing to train. */
export const frozenModule = (
  name: string,
  parameters: readonly Parameter[],
  frozenOf: (parameter: Parameter) => FrozenTensor,
): Module =>
  new Module(name, parameters, {
    weights: withFrozen(
      () => new Float32Array(),
      (_, parameter) => frozenOf(parameter),
    ),
  });

/** Weights whose trainable parts are already on the device. */
function joined(
  layout: WeightLayout,
  tensorOf: (parameter: Parameter) => tf.Tensor,
  frozenAdapters?: FrozenAdapters,
): Weights {
  const flat = tf.tidy(() =>
    layout.trainable.length > 0 ? flattenKernel(layout.trainable.map(tensorOf), {}) : tf.zeros([0]),
  );
  try {
    return new Weights(layout, flat, frozenAdapters);
  } finally {
    flat.dispose();
  }
}

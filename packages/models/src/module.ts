import { type Parameter, Weights } from '@langevin/backbones';
import { randomKey, splitKey } from '@langevin/backend';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';

/** Gives the values of a parameter of the module called `module`. */
export type WeightSource = (module: string, parameter: Parameter) => Float32Array;

/** The weights of one network: those being trained, and their moving average if a trainer keeps one. */
export class Module {
  /** @internal Whether the weights were given, and not drawn. */
  readonly isLoaded: boolean;
  #weights: Weights;
  #ema: Weights | undefined;

  constructor(
    readonly name: string,
    readonly parameters: readonly Parameter[],
    { seed = 0, weights }: { seed?: number; weights?: WeightSource },
  ) {
    if (!tf.getBackend())
      throw new InputError('No backend is running. Call `await useBackend(wasm())` first.');
    this.isLoaded = weights !== undefined;
    this.#weights = weights
      ? Weights.from(parameters, (parameter) => weights(name, parameter))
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

  /** The caller still owns `flat`. */
  setWeights(flat: tf.Tensor): void {
    const replaced = this.#weights;
    this.#weights = new Weights(this.parameters, flat);
    replaced.dispose();
  }

  /** The caller still owns `flat`. */
  setEma(flat: tf.Tensor | undefined): void {
    const replaced = this.#ema;
    this.#ema = flat && new Weights(this.parameters, flat);
    replaced?.dispose();
  }

  dispose(): void {
    this.#weights.dispose();
    this.setEma(undefined);
  }
}

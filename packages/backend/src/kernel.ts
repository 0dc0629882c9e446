import * as tf from '@tensorflow/tfjs-core';
import { offTape, type Tensors, withoutMissing } from './tape.js';

/** One step of the op set. A call runs the active backend's own version if it has one, else the portable one. */
export interface Kernel<Inputs extends Tensors, Attributes, Result extends tf.Tensor | tf.Tensor[]> {
  (inputs: Inputs, attributes: Attributes): Result;
  /** The name to give `tf.registerKernel`. */
  readonly kernelName: string;
  /** The reference, which runs on any tfjs backend. */
  portable(inputs: Inputs, attributes: Attributes): Result;
}

export type NoAttributes = Record<string, never>;

export function defineKernel<Inputs extends Tensors, Attributes, Result extends tf.Tensor | tf.Tensor[]>(
  name: string,
  reference: (inputs: Inputs, attributes: Attributes) => Result,
): Kernel<Inputs, Attributes, Result> {
  const kernelName = `Langevin${name}`;
  const portable = (inputs: Inputs, attributes: Attributes): Result =>
    offTape(() => tf.tidy(() => reference(inputs, attributes)));
  const run = (inputs: Inputs, attributes: Attributes): Result => {
    if (!tf.getKernel(kernelName, tf.getBackend())) return portable(inputs, attributes);
    return offTape(() =>
      tf.engine().runKernel(kernelName, withoutMissing(inputs), attributes as tf.NamedAttrMap),
    );
  };
  return Object.assign(run, { kernelName, portable });
}

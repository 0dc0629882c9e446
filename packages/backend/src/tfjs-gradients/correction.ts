import * as tf from '@tensorflow/tfjs-core';

/** For each input of a kernel, what computes its gradient. */
export type Partials = Record<string, () => tf.Tensor>;

/** A gradient that replaces tfjs's, or supplies one that it lacks. */
export function correction<Attributes = never>(
  kernelName: string,
  save: Omit<tf.GradConfig, 'kernelName' | 'gradFunc'>,
  backward: (dy: tf.Tensor, saved: tf.Tensor[], attributes: Attributes) => Partials,
): tf.GradConfig {
  return { kernelName, ...save, gradFunc: backward as unknown as tf.GradConfig['gradFunc'] };
}

/** Builds on tfjs's gradient, and saves what it saves. `stock` runs it, by default on the same upstream gradient. */
export function amendment<Attributes = never>(
  kernelName: string,
  backward: (
    dy: tf.Tensor,
    saved: tf.Tensor[],
    attributes: Attributes,
    stock: (upstream?: tf.Tensor | tf.Tensor[]) => Partials,
  ) => Partials,
): tf.GradConfig {
  const config = tf.getGradient(kernelName);
  return {
    ...config,
    gradFunc: (dy, saved, attributes) =>
      backward(dy as tf.Tensor, saved, attributes as Attributes, (upstream = dy) =>
        config.gradFunc(upstream, saved, attributes),
      ),
  };
}

export function runKernel(
  kernelName: string,
  inputs: Record<string, tf.Tensor>,
  attributes: object,
): tf.Tensor {
  return tf.engine().runKernel(kernelName, inputs, attributes as tf.NamedAttrMap);
}

/** Whether stock ops run the kernels of tfjs's cpu backend, as they also do on our WebAssembly one. */
export const usesCpuKernels = (): boolean => /^(cpu$|langevin-(wasm|cpu))/.test(tf.getBackend());

import { InputError, warn } from '@langevin/config';
import type * as tf from '@tensorflow/tfjs-core';
import type { TensorFlowBackend } from './binding.js';
import { Eager } from './eager.js';
import { trace } from './trace.js';

const FUSIONS = ['none', 'graph', 'xla'] as const;

/** `graph` runs a kernel's ops in one call to TensorFlow, and `xla` also compiles them into a few loops. */
export type Fusion = (typeof FUSIONS)[number];

export type Body<Inputs, Attributes, Result> = (
  inputs: Inputs,
  attributes: Attributes,
  eager: Eager,
) => Result;

/** The most that kernels get: LANGEVIN_FUSION, as far as the binding allows. */
export function fusionLimit(binding: TensorFlowBackend['binding']): Fusion {
  const asked = process.env.LANGEVIN_FUSION;
  const fusion = FUSIONS.find((each) => each === asked);
  if (asked && !fusion)
    throw new InputError(`LANGEVIN_FUSION is ${JSON.stringify(asked)}: expected none, graph or xla.`);
  if (binding.defineFunction) return fusion ?? (binding.isUsingGpuDevice() ? 'xla' : 'graph');
  if (fusion && fusion !== 'none')
    throw new InputError(
      `LANGEVIN_FUSION=${fusion} needs a binding that langevin-build-tensorflow has built. Unset it, or build one.`,
    );
  return 'none';
}

let limit: Fusion = 'none';
let defined = 0;

export function setFusionLimit(fusion: Fusion): void {
  limit = fusion;
}

/**
 * Runs `body` as one TensorFlow function, which is traced once for each set of shapes and attributes.
 * So numbers that change from call to call must come in as tensors.
 */
export function asFunction<
  Inputs extends Record<string, tf.Tensor | undefined>,
  Attributes,
  Result extends tf.Tensor | tf.Tensor[],
>(name: string, most: Fusion, body: Body<Inputs, Attributes, Result>): Body<Inputs, Attributes, Result> {
  const known = new Map<string, (tensors: tf.Tensor[], backend: TensorFlowBackend) => Result>();
  return (inputs, attributes, eager) => {
    const { backend } = eager;
    const fusion = most === 'xla' ? limit : limit === 'none' ? 'none' : most;
    // Within a trace the binding defines no functions, so the body joins the outer one.
    if (fusion === 'none' || !backend.binding.defineFunction) return body(inputs, attributes, eager);
    const names = Object.keys(inputs).filter((key) => inputs[key]);
    const tensors = names.map((key) => inputs[key] as tf.Tensor);
    // A graph cannot infer the −1 in the shape of an empty tensor.
    if (tensors.some(({ size }) => size === 0)) return body(inputs, attributes, eager);
    const signature = JSON.stringify([
      fusion,
      attributes,
      names,
      tensors.map(({ dtype, shape }) => [dtype, shape]),
    ]);
    const call = known.get(signature);
    if (call) return call(tensors, backend);

    const graph = trace(backend, tensors, (symbols) => {
      const named = Object.fromEntries(names.map((key, index) => [key, symbols[index]]));
      return body(named as Inputs, attributes, new Eager(backend));
    });
    const defineAndCall = (compile: boolean): Result => {
      const op = `${name}_${defined++}`;
      const { outputCount, isList } = graph;
      graph.define(op, compile);
      const run = (given: tf.Tensor[], on: TensorFlowBackend): Result => {
        const handles = on.binding.executeOp(op, [], on.getInputTensorIds(given), outputCount);
        const outputs = handles.map((handle) => on.createOutputTensor(handle));
        return (isList ? outputs : outputs[0]) as Result;
      };
      const result = run(tensors, backend);
      known.set(signature, run);
      return result;
    };
    if (fusion === 'graph') return defineAndCall(false);
    try {
      return defineAndCall(true);
    } catch (error) {
      // A fault that is not the compiler's is thrown again here.
      const result = defineAndCall(false);
      limit = 'graph';
      warn(
        `XLA failed on ${name}, so kernels run without it: ${(error as Error).message.replace(/\s+/g, ' ')}`,
      );
      return result;
    }
  };
}

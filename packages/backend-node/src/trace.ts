import * as tf from '@tensorflow/tfjs-core';
import type { Binding, FunctionBuilder, TensorFlowBackend } from './binding.js';

export interface Trace {
  outputCount: number;
  isList: boolean;
  /** Makes `name` an op that does what was traced. */
  define(name: string, compile: boolean): void;
}

/** Calls `compute` on tensors that have the shapes of `inputs` and no values. Its ops go into a graph, and none runs. */
export function trace(
  backend: TensorFlowBackend,
  inputs: tf.Tensor[],
  compute: (symbols: tf.Tensor[]) => tf.Tensor | tf.Tensor[],
): Trace {
  const binding = backend.binding as Binding & FunctionBuilder;
  const graph = binding.newGraph();
  const recorder: Partial<Binding> & { tensorDataSync(): never } = {
    createTensor: (shape, dtype, values) => binding.addConstant(graph, shape, dtype, values)[0].id,
    executeOp: (op, attributes, ids) => binding.addOp(graph, op, attributes, ids),
    deleteTensor() {},
    tensorDataSync() {
      throw new Error('A kernel that runs as a TensorFlow function cannot read a tensor.');
    },
    defineFunction: undefined,
  };
  const placeholders = inputs.map(
    ({ dtype, shape }) =>
      binding.addOp(
        graph,
        'Placeholder',
        [
          { name: 'dtype', type: binding.TF_ATTR_TYPE, value: backend.getDTypeInteger(dtype) },
          { name: 'shape', type: binding.TF_ATTR_SHAPE, value: shape },
        ],
        [],
      )[0],
  );
  let outputs: number[] = [];
  let isList = false;
  // The binding's own properties are read-only, so they cannot be shadowed by assignment.
  backend.binding = Object.create(binding, Object.getOwnPropertyDescriptors(recorder));
  try {
    tf.tidy(() => {
      const result = compute(placeholders.map((handle) => backend.createOutputTensor(handle)));
      isList = Array.isArray(result);
      outputs = backend.getInputTensorIds([result].flat());
    });
  } finally {
    backend.binding = binding;
  }
  const ids = placeholders.map(({ id }) => id);
  return {
    outputCount: outputs.length,
    isList,
    define: (name, compile) => binding.defineFunction(graph, name, ids, outputs, compile),
  };
}

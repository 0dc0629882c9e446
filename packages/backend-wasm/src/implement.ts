import type { Kernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import type * as tf from '@tensorflow/tfjs-core';
import { TFJS_NAME, type WasmBackend } from './backend.js';
import { fallBack } from './fallback.js';
import { OpCall, type Outputs } from './op-call.js';

/** Our version of a stock tfjs kernel. Where `op` returns nothing, tfjs's CPU kernel takes over. */
export function implementStock<Inputs extends object, Attributes = undefined>(
  kernelName: string,
  op: (call: OpCall, inputs: Inputs, attributes: Attributes) => Outputs | undefined,
): tf.KernelConfig {
  return {
    kernelName,
    backendName: TFJS_NAME,
    kernelFunc: ({ inputs, attrs, backend }) =>
      new OpCall(backend as WasmBackend).perform(
        (call) =>
          op(call, inputs as Inputs, attrs as Attributes) ?? fallBack(call, kernelName, inputs, attrs),
      ),
  };
}

/** Our version of a kernel of the op set. */
export function implement<
  Inputs extends Record<string, tf.Tensor | undefined>,
  Attributes,
  Result extends tf.Tensor | tf.Tensor[],
>(
  { kernelName }: Kernel<Inputs, Attributes, Result>,
  op: (
    call: OpCall,
    inputs: Inputs,
    attributes: Attributes,
  ) => Result extends tf.Tensor[] ? tf.TensorInfo[] : tf.TensorInfo,
): tf.KernelConfig {
  return implementStock<Inputs, Attributes>(kernelName, (call, inputs, attributes) => {
    for (const name in inputs) {
      const { dtype } = inputs[name] as tf.Tensor;
      if (dtype !== 'float32')
        throw new InputError(`The input "${name}" of ${kernelName} is ${dtype}: expected float32.`);
    }
    return op(call, inputs, attributes);
  });
}

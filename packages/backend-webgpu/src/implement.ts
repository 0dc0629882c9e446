import type { Kernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import type * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend } from './backend.js';
import { Call } from './call.js';

/** Our version of a kernel of the op set. */
export function implement<
  Inputs extends Record<string, tf.Tensor | undefined>,
  Attributes,
  Result extends tf.Tensor | tf.Tensor[],
>(
  { kernelName }: Kernel<Inputs, Attributes, Result>,
  op: (
    call: Call,
    inputs: Inputs,
    attributes: Attributes,
  ) => Result extends tf.Tensor[] ? tf.TensorInfo[] : tf.TensorInfo,
  inputType: tf.DataType = 'float32',
): Omit<tf.KernelConfig, 'backendName'> {
  return {
    kernelName,
    kernelFunc({ inputs, attrs, backend }) {
      for (const name in inputs) {
        const { dtype } = inputs[name] as tf.Tensor;
        if (dtype !== inputType)
          throw new InputError(`The input "${name}" of ${kernelName} is ${dtype}: expected ${inputType}.`);
      }
      return new Call(backend as GpuBackend).perform((call) =>
        op(call, inputs as Inputs, attrs as Attributes),
      );
    },
  };
}

import type { Kernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { type TensorFlowBackend, TFJS_NAME } from '../binding.js';
import { Eager } from '../eager.js';

/** Our version of the kernel of that name. Tensors that `op` does not return are freed. */
export function implementStock<Inputs, Attributes>(
  kernelName: string,
  op: (inputs: Inputs, attributes: Attributes, eager: Eager) => tf.Tensor | tf.Tensor[],
): tf.KernelConfig {
  return {
    kernelName,
    backendName: TFJS_NAME,
    kernelFunc: ({ inputs, attrs, backend }) =>
      tf.tidy(() => op(inputs as Inputs, attrs as Attributes, new Eager(backend as TensorFlowBackend))),
  };
}

/** Our version of a kernel of the op set. */
export function implement<
  Inputs extends Record<string, tf.Tensor | undefined>,
  Attributes,
  Result extends tf.Tensor | tf.Tensor[],
>(
  { kernelName }: Kernel<Inputs, Attributes, Result>,
  op: (inputs: Inputs, attributes: Attributes, eager: Eager) => NoInfer<Result>,
): tf.KernelConfig {
  return implementStock(kernelName, op);
}

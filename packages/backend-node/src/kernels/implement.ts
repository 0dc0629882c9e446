import type { Kernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { type TensorFlowBackend, TFJS_NAME } from '../binding.js';
import { Eager } from '../eager.js';
import { asFunction, type Body, type Fusion } from '../functions.js';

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

/** The same as one TensorFlow function, for a kernel whose attributes do not change from step to step. */
export function implementAsFunction<
  Inputs extends Record<string, tf.Tensor | undefined>,
  Attributes,
  Result extends tf.Tensor | tf.Tensor[],
>(
  kernel: Kernel<Inputs, Attributes, Result>,
  fusion: Fusion,
  body: Body<Inputs, Attributes, NoInfer<Result>> = kernel.portable,
): tf.KernelConfig {
  return implement(kernel, asFunction(kernel.kernelName, fusion, body));
}

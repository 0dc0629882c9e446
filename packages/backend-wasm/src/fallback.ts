import { MathBackendCPU } from '@tensorflow/tfjs-backend-cpu';
import * as tf from '@tensorflow/tfjs-core';
import type { Call } from './call.js';

function copyToCpu(cpu: MathBackendCPU, call: Call, { dataId, shape, dtype }: tf.TensorInfo): tf.TensorInfo {
  const values = call.backend.readSync(dataId);
  if (dtype !== 'complex64') return cpu.makeTensorInfo(shape, dtype, values);
  const { real, imag } = tf.backend_util.splitRealAndImagArrays(values as Float32Array);
  const complex = cpu.makeTensorInfo(shape, dtype);
  cpu.data.get(complex.dataId).complexTensorInfos = {
    real: cpu.makeTensorInfo(shape, 'float32', real),
    imag: cpu.makeTensorInfo(shape, 'float32', imag),
  };
  return complex;
}

/** Runs tfjs's CPU kernel on copies of the inputs. */
export function fallBack(
  call: Call,
  kernelName: string,
  inputs: object,
  attrs: unknown,
): tf.TensorInfo | tf.TensorInfo[] {
  const { backend } = call;
  backend.fallbacks[kernelName] = (backend.fallbacks[kernelName] ?? 0) + 1;
  // A backend for one call leaves all that it held to the garbage collector. Its first use would print a banner.
  const cpu = Object.assign(new MathBackendCPU() as object, { firstUse: false }) as unknown as MathBackendCPU;
  // Some kernels take their inputs as an array.
  const copies = (Array.isArray(inputs) ? [] : {}) as tf.NamedTensorInfoMap;
  // A few kernels read the rank, which only a Tensor has.
  for (const [name, input] of Object.entries(inputs))
    copies[name] = input && Object.assign(copyToCpu(cpu, call, input), { rank: input.shape.length });
  const { kernelFunc } = tf.getKernel(kernelName, 'cpu');
  const result = kernelFunc({ inputs: copies, backend: cpu, attrs: attrs as tf.NamedAttrMap });
  const copyBack = ({ dataId, shape, dtype }: tf.TensorInfo): tf.TensorInfo =>
    call.own({ dataId: backend.write(cpu.readSync(dataId), shape, dtype), shape, dtype });
  try {
    return Array.isArray(result) ? result.map(copyBack) : copyBack(result);
  } finally {
    // A few kernels return tensors that the engine already counts.
    for (const output of [result].flat()) if (output instanceof tf.Tensor) output.dispose();
  }
}

import { warn } from '@langevin/config';
import { MathBackendCPU } from '@tensorflow/tfjs-backend-cpu';
import * as tf from '@tensorflow/tfjs-core';
import type { WasmBackend } from './backend.js';
import type { OpCall } from './op-call.js';

/** On fewer entries than this, a call in JavaScript takes about as long as any other op. */
const SMALL_CALL = 2 ** 13;
/** In JavaScript this many entries take from hundredths of a second to seconds. */
const COSTLY_ENTRIES = 2 ** 20;

/** Counts a call, and names its kernel once it has cost real time. It goes by size, so that every run warns alike. */
function record(
  { fallbacks, fallbackEntries }: WasmBackend,
  kernelName: string,
  tensors: tf.TensorInfo[],
): void {
  fallbacks[kernelName] = (fallbacks[kernelName] ?? 0) + 1;
  const entries = tensors.reduce((sum, { shape }) => sum + tf.util.sizeFromShape(shape), 0);
  // A kernel without an input, such as Range, only writes, which JavaScript does quickly.
  if (entries < SMALL_CALL || tensors.length === 1) return;
  const before = fallbackEntries[kernelName] ?? 0;
  fallbackEntries[kernelName] = before + entries;
  if (before >= COSTLY_ENTRIES || before + entries < COSTLY_ENTRIES) return;
  warn(
    `The TensorFlow.js op ${kernelName} on ${tensors[0].dtype} runs in plain JavaScript on this backend, which is slow. See "Ops" in the manual for the fast ones.`,
  );
}

function copyToCpu(
  cpu: MathBackendCPU,
  call: OpCall,
  { dataId, shape, dtype }: tf.TensorInfo,
): tf.TensorInfo {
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
  call: OpCall,
  kernelName: string,
  inputs: object,
  attrs: unknown,
): tf.TensorInfo | tf.TensorInfo[] {
  const { backend } = call;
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
    record(backend, kernelName, [...Object.values(inputs).filter(Boolean), result].flat());
    return Array.isArray(result) ? result.map(copyBack) : copyBack(result);
  } finally {
    // A few kernels return tensors that the engine already counts.
    for (const output of [result].flat()) if (output instanceof tf.Tensor) output.dispose();
  }
}

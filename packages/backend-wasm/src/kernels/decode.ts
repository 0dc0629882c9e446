import { byteLengthOf, decodeKernel, type Quantizer, type StoredWeight } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';
import type { WasmBackend } from '../backend.js';
import { implement } from '../implement.js';
import { OpCall } from '../op-call.js';
import { sizeOf } from './axes.js';
import { multipliesInBytes } from './quantized-linear.js';
import { decodeRange, decodeWhole, FORMAT_CODES } from './stored.js';
import { overEntries, overRows } from './tasks.js';

/** Does `work` as an op of its own, with no result. */
function aside(backend: WasmBackend, work: (call: OpCall) => void): void {
  new OpCall(backend).perform((call) => {
    work(call);
    return [];
  });
}

/** A small model's layers are too quick to decode for every use, so its weights are kept as floats. */
function keep({ backend }: OpCall, weight: StoredWeight): tf.Tensor[] {
  if (multipliesInBytes(weight) || 4 * sizeOf(weight.shape) > backend.roomToKeep) return [];
  const kept = new OpCall(backend).perform((call) => {
    const floats = call.output([...weight.shape]);
    decodeWhole(call, call.address(floats), weight);
    return floats;
  }) as tf.TensorInfo;
  backend.countAsKept(kept.dataId);
  return [tf.engine().makeTensorFromTensorInfo(kept, backend)];
}

export const decodeKernels: tf.KernelConfig[] = [
  implement(decodeKernel, (call, _, { weight, resident }) => {
    const { backend } = call;
    const [kept] = resident(() => keep(call, weight));
    if (kept) return call.own(backend.view(kept, 0, kept.shape));
    return call.own(backend.defer(weight, (to) => aside(backend, (later) => decodeWhole(later, to, weight))));
  }),
];

export function quantizeOn(
  backend: WasmBackend,
  ...[target, format, weight, first]: Parameters<Quantizer['quantize']>
): void {
  aside(backend, (call) => {
    const blocks = target.length / byteLengthOf(format, 32);
    const [floats, bytes] = [call.temporary(32 * blocks), call.temporary(target.length / 4)];
    decodeRange(call, weight, first, 32 * blocks, (source) =>
      call.run('decodeValues', overEntries(32 * blocks), floats, ...source),
    );
    call.run('encodeBlocks', overRows(blocks, 32), bytes, floats, FORMAT_CODES[format]);
    backend.runner.finish();
    target.set(new Uint8Array(backend.heap.buffer, bytes, target.length));
  });
}

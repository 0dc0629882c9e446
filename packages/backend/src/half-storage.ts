// Mixed precision: between their uses, activations and their gradients are held in 16 bits. Kernels see float32.
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type HalfType, narrowKernel, widenKernel } from './ops/narrow.js';
import { alias, FULL_STORAGE, type Storage } from './tape.js';

/** Refuses a backend that has no kernels for mixed precision. */
export function expectHalfStorage(dtype: HalfType): void {
  if (!tf.getKernel(narrowKernel.kernelName, tf.getBackend())) {
    throw new InputError(
      `The backend "${tf.getBackend()}" cannot hold activations in ${dtype}. Use dtype "float32", or another backend.`,
    );
  }
}

/** `masters` and their gradients stay in float32. */
export function halfStorage(dtype: HalfType, masters: readonly tf.Tensor[]): Storage {
  expectHalfStorage(dtype);
  const exempt = new Set(masters.map(({ dataId }) => dataId));
  // Several ops may save one tensor, and then share one copy.
  const copies = new WeakMap<object, tf.Tensor>();
  return (tensor, owner = tensor) => {
    if (exempt.has(owner.dataId) || tensor.rank < 2 || tensor.dtype !== 'float32')
      return FULL_STORAGE(tensor);
    const copy = copies.get(tensor.dataId);
    const packed = tf.keep(copy && !copy.isDisposed ? alias(copy) : narrowKernel({ x: tensor }, { dtype }));
    copies.set(tensor.dataId, packed);
    const { shape } = tensor;
    return { held: packed, restore: () => widenKernel({ packed }, { dtype, shape }) };
  };
}

// What the public functions take. JavaScript callers have no types to stop them.
import { InputError } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';

export const pathField = z.string();
export const bytesField = z.instanceof(Uint8Array, { error: 'expected a Uint8Array or a Buffer.' });

/** `what` starts the sentence. */
export function expectNumberTensor(what: string, value: Tensor): void {
  if (!Array.isArray(value?.shape) || typeof value.data !== 'function')
    throw new InputError(
      `${what} must be a tensor. ${value instanceof Promise ? 'Await the promise.' : 'For a list of numbers, use tf.tensor(list), and for a list of tensors, tf.stack(list).'}`,
    );
  if (value.isDisposed) throw new InputError(`${what} must be a tensor that has not been disposed.`);
  if (['string', 'complex64'].includes(value.dtype))
    throw new InputError(`${what} must be a tensor of real numbers, and not of type ${value.dtype}.`);
}

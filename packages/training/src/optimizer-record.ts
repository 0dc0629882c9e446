// The optimizer's state in a checkpoint.
import { InputError } from '@langevin/config';
import type { Checkpoint } from '@langevin/models/internal';
import type { HostTensor } from '@langevin/models/safetensors';
import * as tf from '@tensorflow/tfjs-core';
import type { OptimizerState } from './optimizers.js';

const PREFIX = 'optimizer/';

/** The state as it is at the call, even if training goes on while it is read. */
export async function readOut(state: OptimizerState): Promise<Record<string, HostTensor>> {
  const held = Object.entries(state).map(([key, tensor]) => [key, tf.clone(tensor)] as const);
  try {
    const tensors: Record<string, HostTensor> = {};
    for (const [key, tensor] of held)
      tensors[PREFIX + key] = { shape: tensor.shape, values: new Float32Array(await tensor.data()) };
    return tensors;
  } finally {
    for (const [, tensor] of held) tensor.dispose();
  }
}

/** The saved state, which must have the names and shapes of `like`. */
export function readIn(file: Checkpoint, like: OptimizerState): OptimizerState {
  const names = Object.keys(like).map((key) => PREFIX + key);
  if (String(file.namesUnder(PREFIX).sort()) !== String(names.sort())) {
    throw new InputError(
      `${file.name} holds the state of another optimizer. Resume with the one that it was trained with.`,
    );
  }
  return tf.tidy(() =>
    Object.fromEntries(
      Object.entries(like).map(([key, { shape, dtype }]) => [
        key,
        tf.cast(tf.tensor(file.values(PREFIX + key, shape), shape), dtype),
      ]),
    ),
  );
}

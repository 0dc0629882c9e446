// The trainer's tensors in a checkpoint.
import { InputError } from '@langevin/config';
import type { Checkpoint } from '@langevin/models';
import type { HostTensor } from '@langevin/models/safetensors';
import * as tf from '@tensorflow/tfjs-core';
import type { OptimizerState } from './optimizers.js';

const PREFIX = 'optimizer/';
const AVERAGE = 'training/ema';

/** The state as it is at the call, even if training goes on while it is read. */
export async function readOut(
  state: OptimizerState,
  average: tf.Tensor | undefined,
): Promise<Record<string, HostTensor>> {
  const held = Object.entries(state).map(([key, tensor]): [string, tf.Tensor] => [
    PREFIX + key,
    tf.clone(tensor),
  ]);
  if (average) held.push([AVERAGE, tf.clone(average)]);
  try {
    const tensors: Record<string, HostTensor> = {};
    for (const [key, tensor] of held)
      tensors[key] = { shape: tensor.shape, values: new Float32Array(await tensor.data()) };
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

export function readAverage(file: Checkpoint, size: number): tf.Tensor | undefined {
  return file.namesUnder(AVERAGE).length > 0 ? tf.tensor1d(file.values(AVERAGE, [size])) : undefined;
}

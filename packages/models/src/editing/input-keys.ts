import { consuming, type Key, splitKey } from '@langevin/backend';
import type { Tensor } from '@tensorflow/tfjs-core';
import { checksumOf } from '../checkpoint/checksums.js';

/**
 * Each key split by its row of `inputs`, which is consumed. Noise that is added to its own result again burns in,
 * so an edit's noise follows from what it edits. A row of zeros keeps its key.
 */
export async function keyedOnInputs(keys: readonly Key[], inputs: Tensor): Promise<Key[]> {
  const length = inputs.size / keys.length;
  const values = await consuming(inputs, () => inputs.data());
  return keys.map((key, row) => {
    // As bytes, so that a picture has the same noise from a tensor and from its PNG file.
    const bytes = Float32Array.from(values.subarray(row * length, (row + 1) * length), (value) =>
      Math.abs(Math.round((value + 1) * 127.5)),
    );
    return bytes.every((byte) => byte === 128) ? key : splitKey(key, checksumOf(bytes));
  });
}

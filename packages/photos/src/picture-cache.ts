// What networks make of each picture, kept on the host.
import * as tf from '@tensorflow/tfjs-core';

/** A kernel may depend on the size of its batch, so every pass has this many pictures and a resumed run is exact. */
export const GROUP = 8;
/** Pictures past this are encoded each time that they are read. */
const CACHE_BYTES = 2 ** 31;

type Entry = Record<string, Float32Array>;

/** Gives each picture's row of every tensor that `compute` makes, and computes it once while memory lasts. */
export function remembering(
  shape: readonly number[],
  compute: (images: tf.Tensor) => Record<string, tf.Tensor>,
): { entriesOf(indices: readonly number[], values: Float32Array): Promise<Entry[]>; clear(): void } {
  const cache = new Map<number, Entry>();
  const length = tf.util.sizeFromShape([...shape]);
  let room = CACHE_BYTES;
  async function entriesOf(indices: readonly number[], values: Float32Array): Promise<Entry[]> {
    const entries = indices.map((index) => cache.get(index) ?? {});
    const missing = [...indices.keys()].filter((row) => !cache.has(indices[row]));
    for (let first = 0; first < missing.length; first += GROUP) {
      const rows = missing.slice(first, first + GROUP);
      const group = new Float32Array(GROUP * length);
      for (const [at, row] of rows.entries())
        group.set(values.subarray(row * length, (row + 1) * length), at * length);
      const tensors = tf.tidy(() => compute(tf.tensor(group, [GROUP, ...shape])));
      try {
        for (const [name, tensor] of Object.entries(tensors)) {
          const [all, each] = [await tensor.data<'float32'>(), tensor.size / GROUP];
          for (const [at, row] of rows.entries()) entries[row][name] = all.slice(at * each, (at + 1) * each);
          room -= 4 * each * rows.length;
        }
      } finally {
        tf.dispose(tensors);
      }
      if (room >= 0) for (const row of rows) cache.set(indices[row], entries[row]);
    }
    return entries;
  }
  return { entriesOf, clear: () => cache.clear() };
}

import type { Key } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import type { Handle } from '../binding.js';
import type { Eager } from '../eager.js';

const ROTATIONS = [
  [13, 15, 26, 6],
  [17, 29, 16, 24],
];
const PARITY = 0x1bd11bda;

/** Unsigned, so that sums wrap and right shifts bring in zeros. */
const unsigned = (eager: Eager, x: Handle | tf.Tensor): Handle =>
  eager.run('Bitcast', [x], { type: { dtype: 'uint32' } });

export const words = (eager: Eager, value: number): Handle => unsigned(eager, eager.ints(value));

function mix(eager: Eager, [a, b]: Handle[], rotation: number): Handle[] {
  const sum = eager.run('AddV2', [a, b]);
  const high = eager.run('LeftShift', [b, words(eager, rotation)]);
  const low = eager.run('RightShift', [b, words(eager, 32 - rotation)]);
  return [sum, eager.run('BitwiseXor', [eager.run('BitwiseOr', [high, low]), sum])];
}

/** The two words of each key, as columns. */
export type KeyColumns = Record<'firstWords' | 'secondWords', tf.Tensor>;

export function keyColumns(keys: readonly Key[]): KeyColumns {
  const column = (word: number): tf.Tensor =>
    tf.tensor(
      Int32Array.from(keys, (key) => key[word]),
      [keys.length, 1],
    );
  return { firstWords: column(0), secondWords: column(1) };
}

/** Threefry-2x32 with 20 rounds, of each key with the counters below `count`. Both words are [keys, count]. */
export function threefry(eager: Eager, { firstWords, secondWords }: KeyColumns, count: number): Handle[] {
  const schedule = [firstWords, secondWords].map((column) => unsigned(eager, column));
  schedule.push(eager.run('BitwiseXor', [eager.run('BitwiseXor', schedule), words(eager, PARITY)]));
  const subkey = (index: number, offset = 0): Handle =>
    offset === 0 ? schedule[index % 3] : eager.run('AddV2', [schedule[index % 3], words(eager, offset)]);
  // A range of int32 would be made on the host, and copied to the GPU.
  const counters = eager.cast(
    eager.run(
      'Range',
      [0, count, 1].map((value) => eager.int64(value)),
    ),
    'uint32',
  );

  // The state is as large as the noise, so each group frees the states before it.
  const afterGroup = (group: number): Handle[] =>
    eager.tidy(() => {
      if (group === 0) return [eager.run('AddV2', [counters, subkey(0)]), subkey(1)];
      const [a, b] = ROTATIONS[(group - 1) % 2].reduce(
        (state, rotation) => eager.tidy(() => mix(eager, state, rotation)),
        afterGroup(group - 1),
      );
      return [eager.run('AddV2', [a, subkey(group)]), eager.run('AddV2', [b, subkey(group + 1, group)])];
    });
  return afterGroup(5);
}

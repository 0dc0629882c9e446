import type { Key } from '@langevin/backend';
import type { Handle } from '../binding.js';
import type { Eager } from '../eager.js';

const ROTATIONS = [
  [13, 15, 26, 6],
  [17, 29, 16, 24],
];
const PARITY = 0x1bd11bda;

/** Unsigned, so that sums wrap and right shifts bring in zeros. */
export function words(eager: Eager, values: number | number[], shape?: number[]): Handle {
  return eager.run('Bitcast', [eager.ints(values, shape)], { type: { dtype: 'uint32' } });
}

function mix(eager: Eager, [a, b]: Handle[], rotation: number): Handle[] {
  const sum = eager.run('AddV2', [a, b]);
  const high = eager.run('LeftShift', [b, words(eager, rotation)]);
  const low = eager.run('RightShift', [b, words(eager, 32 - rotation)]);
  return [sum, eager.run('BitwiseXor', [eager.run('BitwiseOr', [high, low]), sum])];
}

/** Threefry-2x32 with 20 rounds, of each key with the counters below `count`. Both words are [keys, count]. */
export function threefry(eager: Eager, keys: readonly Key[], count: number): Handle[] {
  const schedules = keys.map(([first, second]) => [first, second, PARITY ^ first ^ second]);
  const subkey = (index: number, offset = 0): Handle =>
    words(
      eager,
      schedules.map((schedule) => schedule[index % 3] + offset),
      [keys.length, 1],
    );
  const counters = eager.cast(
    eager.run(
      'Range',
      [0, count, 1].map((value) => eager.ints(value)),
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

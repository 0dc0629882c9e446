import { InputError } from '@langevin/config';
import { expectSize } from './arguments.js';

/** Two unsigned 32-bit words that stand for a whole stream of random numbers. */
export type Key = readonly [number, number];

const ROTATIONS = [13, 15, 26, 6, 17, 29, 16, 24];

/** Threefry-2x32 with 20 rounds (Salmon et al. 2011): 64 random bits from a key and a counter. */
export function threefry(key: Key, low: number, high: number): Key {
  const schedule = [key[0] | 0, key[1] | 0, 0x1bd11bda ^ key[0] ^ key[1]];
  let a = (low + schedule[0]) | 0;
  let b = (high + schedule[1]) | 0;
  for (let group = 1; group <= 5; group++) {
    for (let round = 0; round < 4; round++) {
      const rotation = ROTATIONS[(group & 1 ? 0 : 4) + round];
      a = (a + b) | 0;
      b = ((b << rotation) | (b >>> (32 - rotation))) ^ a;
    }
    a = (a + schedule[group % 3]) | 0;
    b = (b + schedule[(group + 1) % 3] + group) | 0;
  }
  return [a >>> 0, b >>> 0];
}

// The counter's high word keeps draws, numbered children and named children apart.
const DRAW = 0;
const NUMBERED = 1;
const NAMED = 2;

/** The key that a seed's random numbers are split from. */
export function randomKey(seed: number): Key {
  if (!Number.isSafeInteger(seed) || seed < 0) {
    throw new InputError(`seed is ${seed}: expected a whole number, 0 or more.`);
  }
  return [Math.floor(seed / 2 ** 32), seed >>> 0];
}

/** Anything else, such as a seed, would be read as the key of seed 0. */
export function expectKey(key: Key): void {
  if (key?.length !== 2 || !Number.isInteger(key[0]) || !Number.isInteger(key[1]))
    throw new InputError(
      `${JSON.stringify(key)} is not a random key. Make one with randomKey(seed) or splitKey.`,
    );
}

/** The independent stream at `path` below `key`, as in `splitKey(key, 'noise', step, image)`. */
export function splitKey(key: Key, ...path: (number | string)[]): Key {
  expectKey(key);
  let child = key;
  for (const part of path) {
    if (typeof part === 'number' && Number.isSafeInteger(part)) {
      // What does not fit the low word goes above the high word's two bits of kind.
      child = threefry(child, part, NUMBERED + 4 * Math.trunc(part / 2 ** 32));
      continue;
    }
    if (typeof part !== 'string' && !Number.isFinite(part))
      throw new InputError(`splitKey got ${part}: expected a name or a finite number.`);
    // A fraction goes by its digits, or it would share the stream of its whole part.
    const name = String(part);
    child = threefry(child, name.length, NAMED);
    for (let index = 0; index < name.length; index++) child = threefry(child, name.charCodeAt(index), NAMED);
  }
  return child;
}

/** 23 bits and a half, which float32 holds exactly, so that every device gets the same number in (0, 1). */
const toUnit = (bits: number): number => ((bits >>> 9) + 0.5) / 2 ** 23;

/** Counter i gives entries 2i and 2i + 1. */
function fillPairs(key: Key, count: number, pair: (u: number, v: number) => [number, number]): Float32Array {
  expectKey(key);
  expectSize('The random numbers', [count]);
  const values = new Float32Array(count + (count % 2));
  for (let index = 0; index < count; index += 2) {
    const [a, b] = threefry(key, index / 2, DRAW);
    [values[index], values[index + 1]] = pair(toUnit(a), toUnit(b));
  }
  return values.subarray(0, count);
}

/** `count` numbers in the open interval (0, 1). */
export function uniformValues(key: Key, count: number): Float32Array {
  return fillPairs(key, count, (u, v) => [u, v]);
}

/** `count` standard normal numbers, by the Box-Muller transform. */
export function normalValues(key: Key, count: number): Float32Array {
  return fillPairs(key, count, (u, v) => {
    const radius = Math.sqrt(-2 * Math.log(u));
    return [radius * Math.cos(2 * Math.PI * v), radius * Math.sin(2 * Math.PI * v)];
  });
}

/** The numbers below `count` in random order. */
export function permutation(key: Key, count: number): Uint32Array {
  expectKey(key);
  expectSize('The permutation', [count]);
  const order = Uint32Array.from({ length: count }, (_, index) => index);
  for (let last = count - 1; last > 0; last--) {
    const [high, low] = threefry(key, last, DRAW);
    const other = (high * 2 ** 21 + (low >>> 11)) % (last + 1);
    [order[last], order[other]] = [order[other], order[last]];
  }
  return order;
}

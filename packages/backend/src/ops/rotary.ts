// Rotary position embeddings (Su et al. 2021).
import { expectOptions, InputError, lookUp } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectSize } from '../arguments.js';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, headWidthOf, lastAxis, tokensOf } from '../shapes.js';
import { FULL_STORAGE, setStorage, withGradient } from '../tape.js';

/** The cosine and sine of each pair's angle: [tokens, pairs], or [batch, tokens, pairs] if samples differ. */
export type RotaryTable = { cos: tf.Tensor; sin: tf.Tensor };

/** How far apart the two channels of a pair lie, in a head of `count` pairs. */
const DISTANCES = { interleaved: (): number => 1, halves: (count: number): number => count };
type Pairs = keyof typeof DISTANCES;

/** Turns each pair (a, b) to (a·cos − b·sin, a·sin + b·cos). `inverse` turns it back, which is also the gradient. */
export const rotaryKernel = defineKernel(
  'Rotary',
  (
    { x, cos, sin }: RotaryTable & { x: tf.Tensor },
    { pairs, inverse }: { pairs: Pairs; inverse: boolean },
  ) => {
    const count = lastAxis(cos);
    const [rows, distance] = [cos.size / count, DISTANCES[pairs](count)];
    const [a, b] = tf
      .split(tf.reshape(x, [-1, 2 * distance]), 2, 1)
      .map((half) => tf.reshape(half, [-1, rows, lastAxis(x) / (2 * count), count]));
    const [c, s] = [cos, inverse ? tf.neg(sin) : sin].map((table) => tf.reshape(table, [rows, 1, count]));
    const turned = [tf.sub(tf.mul(a, c), tf.mul(b, s)), tf.add(tf.mul(a, s), tf.mul(b, c))];
    const halves = turned.map((half) => tf.reshape(half, [-1, distance]));
    return tf.reshape(tf.concat(halves, 1), x.shape);
  },
);

/**
 * The table for tokens that have a position on each of several axes, such as row and column. `widths` shares a
 * head's channels among the axes. Pair i of an axis of w channels turns by position·theta^(−2i/w).
 */
export function rotaryTable(
  positions: readonly (readonly number[])[],
  options: { widths: readonly number[]; theta?: number },
): RotaryTable {
  expectOptions('rotaryTable', options, ['widths', 'theta']);
  const { widths, theta = 10000 } = options;
  if (!Array.isArray(widths) || widths.length === 0 || !widths.every((width) => width > 0 && width % 2 === 0))
    throw new InputError(`The widths of rotaryTable are ${widths}: expected a list of even numbers above 0.`);
  if (!(Number.isFinite(theta) && theta > 0))
    throw new InputError(`The theta of rotaryTable is ${theta}: expected a number above 0.`);
  const fits = (position: readonly number[]): boolean =>
    position?.length === widths.length && position.every(Number.isFinite);
  if (!Array.isArray(positions) || !positions.every(fits))
    throw new InputError(`rotaryTable needs a list of ${widths.length} numbers as each token's position.`);
  const shape = [positions.length, tf.util.sum([...widths]) / 2];
  expectSize('The rotary table', shape);
  const frequencies = widths.map((width) =>
    Array.from({ length: width / 2 }, (_, pair) => theta ** ((-2 * pair) / width)),
  );
  // In float64, since a far position's angle would lose its last digits in float32.
  const angles = positions.flatMap((position) =>
    frequencies.flatMap((ofAxis, axis) => ofAxis.map((frequency) => frequency * position[axis])),
  );
  return { cos: tf.tensor(angles.map(Math.cos), shape), sin: tf.tensor(angles.map(Math.sin), shape) };
}

/**
 * Turns pairs of channels in each head of x, which is [batch, …tokens, width], by the angles of their token.
 * A pair is two neighbours if `interleaved`, the default, or one channel from each of a head's `halves`.
 */
export function rotary(
  x: tf.Tensor,
  table: RotaryTable,
  heads: number,
  options: { pairs?: Pairs } = {},
): tf.Tensor {
  const { cos, sin } = table ?? {};
  expectTensors('rotary', { x, 'table.cos': cos, 'table.sin': sin });
  expectOptions('rotary', options, ['pairs']);
  const { pairs = 'interleaved' } = options;
  lookUp(DISTANCES, pairs, 'pairs');
  expectShape('The input of rotary', x, [null, null, ...x.shape.slice(2, -1), null]);
  const width = headWidthOf('rotary', x, heads);
  if (width % 2 !== 0) throw new InputError(`rotary cannot pair the ${width} channels of a head.`);
  const shape = [...(cos.rank === 3 ? [x.shape[0]] : []), tokensOf(x), width / 2];
  for (const part of [cos, sin]) {
    expectShape('The table of rotary', part, shape);
    // All layers share the table, so a copy in 16 bits would save nothing.
    setStorage(part, FULL_STORAGE);
  }
  const inputs = { x, cos, sin };
  const output = rotaryKernel(inputs, { pairs, inverse: false });
  return withGradient('rotary', { output, inputs, save: { cos, sin } }, (dy, saved) => ({
    x: () => rotaryKernel({ ...saved, x: dy }, { pairs, inverse: true }),
  }));
}

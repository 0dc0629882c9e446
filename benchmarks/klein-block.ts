// A single-stream block of FLUX.2 klein 4B, which has 123 M parameters, on the public ops.
import {
  activate,
  attention,
  gatedSum,
  linear,
  modulatedLayerNorm,
  normalValues,
  randomKey,
  rmsNorm,
  rotary,
  rotaryTable,
  splitKey,
} from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';

const [WIDTH, HEADS, HIDDEN] = [3072, 24, 3 * 3072];
/** A picture of 512×512 is a grid of this side. */
const [GRID, TEXT_TOKENS] = [32, 512];

/** In PyTorch's order, outputs first. klein's two fused layers are cut into their parts. */
export const BLOCK_SHAPES = {
  query: [WIDTH, WIDTH],
  key: [WIDTH, WIDTH],
  value: [WIDTH, WIDTH],
  gate: [HIDDEN, WIDTH],
  up: [HIDDEN, WIDTH],
  out: [WIDTH, WIDTH],
  down: [WIDTH, HIDDEN],
  queryNorm: [WIDTH / HEADS],
  keyNorm: [WIDTH / HEADS],
};

export type BlockWeights = (name: keyof typeof BLOCK_SHAPES) => tf.Tensor;

/** Random tokens, and the block under a random modulation, which in klein all blocks share. */
export function kleinBlock(): { tokens: tf.Tensor; block(x: tf.Tensor, weight: BlockWeights): tf.Tensor } {
  const random = (name: string, shape: number[]): tf.Tensor =>
    tf.tensor(normalValues(splitKey(randomKey(0), name), tf.util.sizeFromShape(shape)), shape);
  const [scale, shift, gate] = ['scale', 'shift', 'gate'].map((name) =>
    tf.mul(0.3, random(name, [1, WIDTH])),
  );
  const positions = [
    ...Array.from({ length: TEXT_TOKENS }, (_, token) => [0, 0, 0, token]),
    ...Array.from({ length: GRID ** 2 }, (_, token) => [0, Math.floor(token / GRID), token % GRID, 0]),
  ];
  const table = rotaryTable(positions, { widths: [32, 32, 32, 32], theta: 2000 });
  return {
    tokens: random('tokens', [1, positions.length, WIDTH]),
    block: (x, weight) =>
      tf.tidy(() => {
        const normed = modulatedLayerNorm(x, scale, shift);
        const attended = tf.tidy(() => {
          const [query, key] = (['query', 'key'] as const).map((name) =>
            rotary(
              rmsNorm(linear(normed, weight(name)), weight(`${name}Norm`), { heads: HEADS }),
              table,
              HEADS,
            ),
          );
          return linear(attention(query, key, linear(normed, weight('value')), HEADS), weight('out'));
        });
        const hidden = tf.mul(activate(linear(normed, weight('gate')), 'silu'), linear(normed, weight('up')));
        return gatedSum(x, gate, linear(hidden, weight('down'), { residual: attended }));
      }),
  };
}

// tfjs's own ops on our kernels, against its CPU backend, on seeded random shapes.
import { randomKey, uniformValues, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { haveSameBits, memory, type Outcome, outcomeOn } from './outcome.js';
import type { Subject } from './subject.js';

const UNIFORM = uniformValues(randomKey(26), 10_007);
const SPECIAL = [
  0,
  -0,
  1,
  -1,
  0.5,
  -2.5,
  2,
  3,
  17,
  -17,
  1e-9,
  1e-40,
  100,
  -100,
  1e6,
  Infinity,
  -Infinity,
  Number.NaN,
];

/** Draws the same shapes and tensors each time that it is made. */
class Draws {
  private position = 0;

  below(limit: number): number {
    return Math.floor(limit * this.uniform());
  }

  shape(rank = this.below(5)): number[] {
    return Array.from({ length: rank }, () => [1, 2, 3, 4, 5, 9][this.below(6)]);
  }

  /** A shape that broadcasts to `shape`. */
  within(shape: number[]): number[] {
    return shape.slice(this.below(2)).map((size) => (this.below(3) ? size : 1));
  }

  axes(shape: number[]): number[] {
    return [...shape.keys()].filter(() => this.below(2));
  }

  /** From −2 to 2, but for a share of special values. */
  tensor(shape: number[], specialShare = 0): tf.Tensor {
    const values = new Float32Array(tf.util.sizeFromShape(shape));
    const entry = (): number =>
      this.uniform() < specialShare ? SPECIAL[this.below(SPECIAL.length)] : 4 * this.uniform() - 2;
    return tf.tensor(values.map(entry), shape);
  }

  private uniform(): number {
    return UNIFORM[this.position++ % UNIFORM.length];
  }
}

const repeat = (count: number, make: () => tf.Tensor | tf.Tensor[]): tf.Tensor[] =>
  Array.from({ length: count }, make).flat();
const named = (names: string): Record<string, (...values: unknown[]) => tf.Tensor> =>
  Object.fromEntries(names.split(' ').map((name) => [name, Reflect.get(tf, name)]));

const UNARY = {
  ...named('neg abs sign square sqrt rsqrt reciprocal floor ceil round exp expm1 log log1p sin cos tanh erf'),
  ...named('sigmoid softplus relu relu6 leakyRelu elu step isNaN isInf isFinite zerosLike onesLike'),
  clipByValue: (x) => tf.clipByValue(x, -0.5, 1),
};
const BINARY = {
  ...named('add sub mul div maximum minimum squaredDifference pow prelu'),
  ...named('equal notEqual less lessEqual greater greaterEqual'),
};
const REDUCTIONS = named('sum mean prod max min');
/** Shapes and axes that take several tasks, and folds in parts. */
const LONG: [number[], number[]][] = [
  [[20_011], [0]],
  [[2, 5003, 5], [1]],
  [[3, 2, 1500], [0]],
  [
    [7, 5, 600],
    [0, 2],
  ],
];

/** `floor` is the size below which an error counts as absolute, not relative. */
const CASES: Record<string, { floor: number; run: (draw: Draws) => tf.Tensor[] }> = {
  'unary ops': {
    floor: 1e-30,
    run: (draw) => {
      const inputs = [tf.tensor(SPECIAL), draw.tensor([]), draw.tensor([0, 3]), draw.tensor([3, 101], 0.1)];
      const { sin, cos, erf, softplus, ...exactNearZero } = UNARY;
      return Object.values(exactNearZero).flatMap((op) => inputs.map((x) => op(x)));
    },
  },
  'unary ops with an absolute error': {
    floor: 0.1,
    run: (draw) =>
      [tf.sin, tf.cos, tf.erf, tf.softplus].flatMap((op) => [op(SPECIAL), op(tf.mul(draw.tensor([303]), 4))]),
  },
  'binary ops': {
    floor: 1e-30,
    run: (draw) =>
      Object.values(BINARY).flatMap((op) => [
        op(tf.tensor(SPECIAL, [SPECIAL.length, 1]), tf.tensor(SPECIAL)),
        ...repeat(6, () => {
          const shape = draw.shape();
          return op(draw.tensor(draw.within(shape), 0.1), draw.tensor(draw.within(shape), 0.1));
        }),
      ]),
  },
  'broadcasts over several tasks': {
    floor: 0,
    run: (draw) =>
      [[], [13], [7, 1, 13], [11, 1, 9, 1]].map((shape) =>
        tf.sub(draw.tensor(shape), draw.tensor([11, 7, 9, 13])),
      ),
  },
  booleans: {
    floor: 0,
    run: (draw) =>
      repeat(8, () => {
        const shape = draw.shape(3);
        const x = draw.tensor(shape, 0.3);
        const [p, q] = [tf.greater(x, 0), tf.less(draw.tensor(draw.within(shape)), 1)];
        return [
          ...[tf.logicalAnd(p, q), tf.logicalOr(p, q), tf.logicalNot(p), tf.where(q, x, draw.tensor([]))],
          ...[tf.any(p, draw.axes(shape)), tf.all(p, draw.axes(shape)), tf.transpose(tf.concat([p, p]))],
          ...[tf.mul(p, 3), tf.cast(p, 'int32'), tf.cast(x, 'bool'), tf.cast(tf.cast(p, 'int32'), 'bool')],
        ];
      }),
  },
  reductions: {
    floor: 1,
    run: (draw) =>
      Object.values(REDUCTIONS).flatMap((op) => [
        ...repeat(12, () => {
          const shape = draw.shape();
          return op(draw.tensor(shape, op === tf.prod ? 0 : 0.02), draw.axes(shape), draw.below(2) === 1);
        }),
        op(tf.tensor([1, Infinity, -Infinity, 2, Number.NaN, 3, -Infinity, -Infinity], [4, 2]), -1),
      ]),
  },
  'long reductions': {
    floor: 1,
    run: (draw) =>
      LONG.flatMap(([shape, axes]) => [tf.mean, tf.max].map((op) => op(tf.add(draw.tensor(shape), 9), axes))),
  },
  softmax: {
    floor: 1e-30,
    run: (draw) => [
      ...repeat(8, () => tf.softmax(draw.tensor(draw.shape(1 + draw.below(3)), 0.1))),
      tf.softmax(tf.mul(draw.tensor([70, 131]), 15)),
    ],
  },
  rearranging: {
    floor: 0,
    run: (draw) =>
      repeat(8, () => {
        const shape = draw.shape(1 + draw.below(3));
        const [x, axis] = [draw.tensor(shape, 0.1), draw.below(shape.length)];
        return [
          ...[tf.expandDims(x, -1 - axis), tf.stack([x, tf.neg(x)], axis + 1), ...tf.unstack(x, axis)],
          ...[
            tf.reverse(x, draw.axes(shape)),
            tf.addN([x, tf.neg(x), x].slice(0, 1 + (axis % 3))),
            ...[0, 1].map((shrunk) =>
              tf.stridedSlice(
                x,
                shape.map((size) => size >> 1),
                shape,
                shape.map((_, along) => (shrunk ? 1 : 1 + (along % 3))),
                0,
                0,
                0,
                0,
                shrunk,
              ),
            ),
            tf.stridedSlice(x, [-1], [0], [-2], 0, 1),
            tf.tile(
              x,
              shape.map(() => 1 + draw.below(3)),
            ),
          ],
          tf.pad(
            x,
            shape.map(() => [draw.below(2), draw.below(3)]),
            7,
          ),
        ];
      }),
  },
  'topk, pooling and resizing': {
    floor: 0,
    run: (draw) => {
      const [image, ties] = [draw.tensor([2, 6, 12, 3]), tf.round(draw.tensor([3, 70]))];
      return [
        ...[1, 5, 12].flatMap((k) => Object.values(tf.topk(tf.reshape(image, [3, -1, 12]), k))),
        ...Object.values(tf.topk(ties, 41)),
        ...[1, 3, [6, 2], [2, 1]].flatMap((side) => [
          tf.maxPool(image, side, side, 'valid'),
          tf.maxPool(image, side, side, 'same'),
        ]),
        ...[
          [2, 3],
          [6, 12],
          [18, 4],
        ].map((size) => tf.image.resizeNearestNeighbor(image, size)),
      ];
    },
  },
  matMul: {
    floor: 5,
    run: (draw) =>
      [...Array.from({ length: 16 }, () => draw.shape(3)), [131, 3, 70], [5, 300, 19], [3, 5, 270]].flatMap(
        ([rows, depth, columns], index) => {
          const [flipsA, flipsB, batch] = [draw.below(2) === 1, draw.below(2) === 1, draw.shape(index % 3)];
          const a = draw.tensor([...draw.within(batch), ...(flipsA ? [depth, rows] : [rows, depth])]);
          const b = draw.tensor([...draw.within(batch), ...(flipsB ? [columns, depth] : [depth, columns])]);
          if (tf.getBackend() !== 'cpu') return tf.matMul(a, b, flipsA, flipsB);
          // tfjs's own kernel broadcasts wrongly along any axis but the first.
          const both = tf.backend_util.assertAndGetBroadcastShape(a.shape.slice(0, -2), b.shape.slice(0, -2));
          const [wholeA, wholeB] = [a, b].map((x) => tf.broadcastTo(x, [...both, ...x.shape.slice(-2)]));
          return tf.matMul(wholeA, wholeB, flipsA, flipsB);
        },
      ),
  },
  gradients: {
    floor: 1,
    run: (draw) => {
      const [x, y] = [draw.tensor([3, 5, 6]), draw.tensor([5, 1])];
      const { isNaN: _, isInf, isFinite: __, relu6, ...differentiable } = UNARY;
      const functions = [
        ...[...Object.values(differentiable), tf.softmax, tf.logSoftmax].map((op) => () => op(x)),
        ...Object.values(BINARY)
          .slice(0, 9)
          .map((op) => () => op(x, y)),
        ...[tf.sum, tf.mean, tf.max, tf.min].map((op) => () => op(x, [0, 2])),
        () => tf.matMul(x, y, true),
        () => tf.slice(x, [1, 0, 2], [1, 5, 3]),
      ];
      return functions.flatMap((compute) => valueAndGradients(() => tf.square(compute()), [x, y]).gradients);
    },
  },
};

/** The first few entries that differ by more than rounding. NaN and the infinities must be the same. */
function mismatches(actual: Outcome[], expected: Outcome[], floor: number): string[] {
  return expected
    .flatMap(({ values }, output) =>
      [...values].flatMap((value, index) => {
        const ours = actual[output].values[index];
        const isClose =
          Number.isFinite(value) && Math.abs(ours - value) <= 1e-5 * Math.max(floor, Math.abs(value));
        return isClose || Object.is(ours, value)
          ? []
          : [`output ${output}[${index}] is ${ours}, not ${value}`];
      }),
    )
    .slice(0, 9);
}

export function testStockOps({ candidate, tfjsName }: Subject): void {
  const outcomeOf = (name: string, backend: string): Promise<Outcome[]> =>
    outcomeOn(backend, () => CASES[name].run(new Draws()));

  test.for(Object.keys(CASES))("%s equal tfjs's CPU backend, with no fallback and no leak", async (name) => {
    tf.env().set('PROD', true);
    const expected = await outcomeOf(name, 'cpu');
    await useBackend(candidate({ threads: 3 }));
    const { fallbacks, heapBytesInUse } = memory();
    const actual = await outcomeOf(name, tfjsName);
    const layout = ({ shape, dtype }: Outcome): string => `${dtype} [${shape}]`;
    expect(actual.map(layout)).toEqual(expected.map(layout));
    expect(mismatches(actual, expected, CASES[name].floor)).toEqual([]);
    expect([memory().fallbacks, memory().heapBytesInUse]).toEqual([fallbacks, heapBytesInUse]);
  });

  test('stock ops give the same bits on one thread as on three', async () => {
    const outcomes: Outcome[][] = [];
    for (const threads of [3, 1]) {
      await useBackend(candidate({ threads }));
      const all: Outcome[] = [];
      for (const name of ['broadcasts over several tasks', 'long reductions', 'softmax', 'matMul'])
        all.push(...(await outcomeOf(name, tfjsName)));
      outcomes.push(all);
    }
    expect(haveSameBits(outcomes[0], outcomes[1])).toBe(true);
  });
}

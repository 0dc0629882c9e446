import '@tensorflow/tfjs-backend-cpu';
import { layers, Scope } from '@langevin/backbones';
import { normalValues, randomKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { adamw, DiffusionTrainer, muon } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { relativeGap, tinyData, tinyModel, weightsOf } from './tiny.js';

/** Entry `at` of cosine `k` in an orthonormal basis of `size`. */
const basis = (size, k, at) =>
  Math.sqrt((k === 0 ? 1 : 2) / size) * Math.cos((Math.PI * k * (at + 0.5)) / size);
const withSingularValues = (rows, columns, values) =>
  Array.from({ length: rows * columns }, (_, at) =>
    values.reduce(
      (sum, s, k) => sum + s * basis(rows, k, Math.floor(at / columns)) * basis(columns, k, at % columns),
      0,
    ),
  );

function firstUpdate(optimizer, scope, gradient) {
  const { parameters } = scope;
  const weights = tf.tensor(normalValues(randomKey(1), gradient.length));
  const state = optimizer.init(weights, parameters);
  return [
    ...optimizer.update(tf.tensor(gradient), state, { step: 1, weights, parameters }).update.dataSync(),
  ];
}

const BACKENDS = { wasm: () => useBackend(wasm({ threads: 2 })), portable: () => tf.setBackend('cpu') };

test.each(
  Object.keys(BACKENDS).flatMap((name) => [
    [name, 45, 17],
    [name, 18, 70],
  ]),
)('on %s, a %i×%i update has the singular values that the polynomial gives', async (name, rows, columns) => {
  await BACKENDS[name]();
  const scope = new Scope();
  layers.linear(scope, rows, columns);
  const values = [3, 1, 0.5, 0.1, 0.02];
  const mapped = values.map((value) => {
    let s = value / Math.hypot(...values);
    for (let round = 0; round < 5; round++) s = 3.4445 * s - 4.775 * s ** 3 + 2.0315 * s ** 5;
    return -0.1 * 0.2 * Math.sqrt(Math.max(rows, columns)) * s;
  });
  const gradient = [...withSingularValues(rows, columns, values), ...new Array(columns).fill(-2)];
  const update = firstUpdate(muon(0.1, { weightDecay: 0 }), scope, gradient);
  expect(relativeGap(update.slice(0, -columns), withSingularValues(rows, columns, mapped))).toBeLessThan(
    2e-3,
  );
  expect(update.slice(-columns)).toEqual(new Array(columns).fill(expect.closeTo(0.1, 5)));
});

test('an input layer and a table get AdamW, and a zero gradient gives no NaN', async () => {
  await BACKENDS.wasm();
  const scope = new Scope();
  layers.conv(scope.child('in'), 3, 16);
  scope.parameter('table', [20, 20], () => new Float32Array(400));
  const gradient = [...normalValues(randomKey(2), 9 * 3 * 16 + 16 + 400)];
  expect(
    relativeGap(firstUpdate(muon(0.1), scope, gradient), firstUpdate(adamw(0.1), scope, gradient)),
  ).toBeLessThan(1e-6);
  const hidden = new Scope();
  layers.linear(hidden, 16, 16);
  expect(firstUpdate(muon(0.1, { weightDecay: 0 }), hidden, new Array(272).fill(0)).map(Math.abs)).toEqual(
    new Array(272).fill(0),
  );
});

test('a run with Muon resumes to the same bytes, on another number of threads', async () => {
  const start = () =>
    new DiffusionTrainer(tinyModel({ backbone: { hiddenDims: [16, 24] } }), {
      optimizer: 'muon',
      totalSteps: 6,
    });
  await useBackend(wasm({ threads: 1 }));
  const [whole, half] = [start(), start()];
  await whole.fit(await tinyData(), { steps: 6, batchSize: 4 });
  await half.fit(await tinyData(), { steps: 3, batchSize: 4 });
  const [expected, saved] = [weightsOf(whole.model), await half.save()];
  await useBackend(wasm({ threads: 3 }));
  const resumed = DiffusionTrainer.resume(saved);
  await resumed.fit(await tinyData(), { steps: 3, batchSize: 4 });
  expect(weightsOf(resumed.model)).toEqual(expected);
});

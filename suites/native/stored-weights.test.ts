import './built.js';
import { linear, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { bytesOf, encodeValues, FrozenTensor, isQuantized, readOnHost } from '@langevin/backend/internal';
import { fromFloat16, toFloat16 } from '@langevin/backend/kernels';
import { native } from '@langevin/backend-node';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { everyValue, FORMAT_NAMES, randomWeight } from '../../packages/backend/test/stored-weights.js';
import { errorsOfModels } from '../stored-models.js';

const [FLOAT32, BFLOAT16, FLOAT16] = [1, 14, 19];

beforeAll(async () => {
  await useBackend(native());
});

function wrongValues(weight) {
  const exact = readOnHost(weight);
  const expected = isQuantized(weight.format) ? exact.map((value) => fromFloat16(toFloat16(value))) : exact;
  const values = new FrozenTensor(weight).read();
  expect(values.shape).toEqual(weight.shape);
  const actual = values.dataSync();
  return expected.filter((value, index) => value !== actual[index] && !Object.is(value, actual[index]))
    .length;
}

/** The type and shape of each tensor that TensorFlow has made since this call, and still holds. */
function watchTensors() {
  const backend = tf.backend();
  const { binding } = backend;
  const live = new Map();
  backend.binding = Object.create(binding, {
    createTensor: {
      value(shape, dtype, values) {
        const id = binding.createTensor(shape, dtype, values);
        live.set(id, { dtype, shape });
        return id;
      },
    },
    executeOp: {
      value(...args) {
        const outputs = binding.executeOp(...args);
        for (const { id, dtype, shape } of outputs) live.set(id, { dtype, shape });
        return outputs;
      },
    },
    deleteTensor: {
      value(id) {
        live.delete(id);
        binding.deleteTensor(id);
      },
    },
  });
  onTestFinished(() => void Object.assign(backend, { binding }));
  return () => [...live.values()];
}

test.each(FORMAT_NAMES)(
  "%s gives the host's values in both orders, rounded to float16 if it is quantised",
  (format) => {
    expect(wrongValues(randomWeight(format, [3, 3, 35, 7]))).toBe(0);
    expect(wrongValues(randomWeight(format, [33, 17], { outputsFirst: false }))).toBe(0);
  },
);

test.each(['float16', 'float8_e4m3', 'float8_e5m2'])(
  'every value of %s is exact, also with a scale',
  (format) => {
    expect(wrongValues(everyValue(format))).toBe(0);
    expect(wrongValues({ ...everyValue(format), scale: 0.003 })).toBe(0);
  },
);

test.each(FORMAT_NAMES)(
  'between uses %s is held once, in 16 bits unless it is float32, until it is unloaded',
  (format) => {
    const held = watchTensors();
    const frozen = new FrozenTensor(randomWeight(format, [64, 8]));
    for (let use = 0; use < 2; use++) tf.tidy(() => void frozen.read());
    expect(held()).toEqual([
      { dtype: { float32: FLOAT32, bfloat16: BFLOAT16 }[format] ?? FLOAT16, shape: [64, 8] },
    ]);
    frozen.unload();
    expect(held()).toEqual([]);
  },
);

test('a large weight is read once, in pieces, and a failed read leaves nothing behind', () => {
  const count = 2049 * 2049;
  const bits = bytesOf(Uint16Array.from({ length: count }, (_, index) => 0x3000 + (index % 4093)));
  const weight = { shape: [2049, 2049], format: 'bfloat16', outputsFirst: true, bytes: bits };
  expect(wrongValues(weight)).toBe(0);
  const held = watchTensors();
  const reads = [];
  const readInto = (target, start) => {
    reads.push(target.length);
    if (reads.length === 2) throw new Error('The file is cut short.');
    bits.readInto(target, start);
  };
  const frozen = new FrozenTensor({ ...weight, bytes: { readInto } });
  const use = () => tf.tidy(() => void frozen.read());
  expect(use).toThrow('cut short');
  expect(held()).toEqual([]);
  use();
  use();
  expect(reads.slice(2)).toEqual([2 ** 23, 2 * count - 2 ** 23]);
});

test('the gradient of an input passes through a stored weight', () => {
  const weight = randomWeight('bfloat16', [64, 8]);
  const [frozen, x] = [new FrozenTensor(weight), seeded('x', [3, 64])];
  const gradientWith = (read) =>
    valueAndGradients(() => tf.square(linear(x, read())), [x]).gradients[0].arraySync();
  expect(gradientWith(() => frozen.read())).toEqual(
    gradientWith(() => tf.tensor(readOnHost(weight), weight.shape)),
  );
});

test('whole models load, sample and tune from stored weights as WebAssembly does from floats', async () => {
  const { errors, effects } = await errorsOfModels(native());
  expect(Object.entries(errors).filter(([, error]) => !(error < 2e-4))).toEqual([]);
  for (const effect of effects) expect(effect).toBeGreaterThan(0.005);
});

test('a quantised value that float16 cannot hold is refused', () => {
  const bytes = bytesOf(encodeValues('q8_0', Array(32).fill(1e5)));
  expect(() => new FrozenTensor({ shape: [1, 32], format: 'q8_0', bytes }).read()).toThrow(
    /too large.*float16/,
  );
});

// An op with no GPU kernel would run on the host without a word, and copy its tensors there and back.
import './built.js';
import { useBackend } from '@langevin/backend';
import { bytesOf, FrozenTensor } from '@langevin/backend/internal';
import { native } from '@langevin/backend-node';
import { FAMILY_CASES, KERNEL_CASES } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { runStockOps } from '../../packages/backend/test/stock-ops.js';
import { FORMAT_NAMES, randomWeight } from '../../packages/backend/test/stored-weights.js';
import { trainAndSample } from '../../packages/testing/dist/family-cases.js';
import { hasKernel, typesOf } from './registry.js';

const [FLOAT32, INT32, STRING] = [1, 3, 7];

test('the registry tells a GPU kernel from none', () => {
  expect(hasKernel('GPU', 'Conv2D', { T: FLOAT32 })).toBe(true);
  expect([hasKernel('CPU', 'Add', { T: STRING }), hasKernel('GPU', 'Add', { T: STRING })]).toEqual([
    true,
    false,
  ]);
  expect([hasKernel('CPU', 'DecodePng', {}), hasKernel('GPU', 'DecodePng', {})]).toEqual([true, false]);
});

test('every op of every kernel, and of training and sampling each family, has a GPU kernel for its types', async () => {
  // So that every op passes the binding by itself.
  process.env.LANGEVIN_FUSION = 'none';
  await useBackend(native());
  const backend = tf.backend();
  const { binding } = backend;
  const [typeById, calls] = [new Map(), new Set<string>()];
  backend.binding = Object.create(binding, {
    createTensor: {
      value(shape, dtype, values) {
        const id = binding.createTensor(shape, dtype, values);
        typeById.set(id, dtype);
        calls.add(JSON.stringify(['Const', { dtype }, []]));
        return id;
      },
    },
    executeOp: {
      value(op, attributes, ids, count) {
        const given = attributes.filter(({ name, type }) => name === 'N' || type === binding.TF_ATTR_TYPE);
        const values = Object.fromEntries(given.map(({ name, value }) => [name, value]));
        calls.add(JSON.stringify([op, values, ids.map((id) => typeById.get(id))]));
        const outputs = binding.executeOp(op, attributes, ids, count);
        for (const { id, dtype } of outputs) typeById.set(id, dtype);
        return outputs;
      },
    },
  });
  for (const { inputs, run } of KERNEL_CASES) tf.tidy(() => void run(inputs()));
  tf.dispose(runStockOps());
  for (const format of FORMAT_NAMES) new FrozenTensor(randomWeight(format, [3, 5], { scale: 2 })).read();
  // These take several pieces.
  for (const format of ['float16', 'bfloat16'])
    new FrozenTensor({ shape: [2049, 2048], format, bytes: bytesOf(new Uint16Array(2049 * 2048)) }).read();
  for (const config of Object.values(FAMILY_CASES)) await trainAndSample(config);

  const used = [...calls].map((call) => JSON.parse(call)).map(([op, ...rest]) => [op, typesOf(op, ...rest)]);
  expect(used.map(([op]) => op)).toEqual(
    expect.arrayContaining(['Conv2DBackpropFilter', 'Bitcast', 'LeftShift', 'Softmax']),
  );
  expect(used.filter(([op, types]) => !hasKernel('CPU', op, types))).toEqual([]);
  // Shapes and axes belong on the host.
  expect(used.filter(([op, types]) => !hasKernel('GPU', op, types))).toEqual([['Const', { dtype: INT32 }]]);
});

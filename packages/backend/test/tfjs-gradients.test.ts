import { useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { CASES, faultOf } from './tfjs-gradient-cases.js';

const cpu = { name: 'cpu', start: async () => ({ tfjsName: 'cpu', device: 'JavaScript' }) };

test.for([wasm({ threads: 1 }), cpu])(
  'on $name, each op of tfjs has the gradient of finite differences, or is refused by name',
  { timeout: 60_000 },
  async (backend) => {
    await useBackend(backend);
    const faults = [];
    for (const each of CASES) {
      const fault = await faultOf(each);
      if (fault) faults.push(`${each.name}: ${fault}`);
    }
    expect(faults).toEqual([]);
  },
);

test('a correction outlasts a later import of tfjs', () => {
  tf.registerGradient({ kernelName: tf.Cumsum, gradFunc: (dy) => ({ x: () => dy }) });
  const x = tf.ones([3]);
  expect(valueAndGradients(() => tf.cumsum(x), [x]).gradients[0].arraySync()).toEqual([3, 2, 1]);
});

test('a gradient passes through a Fourier transform in mixed precision, and leaks nothing', async () => {
  await useBackend(wasm({ threads: 1 }));
  const x = tf.tensor([[1, 2, 3, 4]]);
  const before = tf.memory().numTensors;
  const roundTrip = () => tf.square(tf.spectral.irfft(tf.spectral.rfft(x)));
  const { gradients } = valueAndGradients(roundTrip, [x], { dtype: 'bfloat16' });
  expect([...gradients[0].dataSync()]).toEqual([2, 4, 6, 8].map((value) => expect.closeTo(value, 1)));
  expect(tf.memory().numTensors).toBe(before + 2);
});

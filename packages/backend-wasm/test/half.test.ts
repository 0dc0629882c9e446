import { useBackend } from '@langevin/backend';
import { narrowKernel, widenKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { wasm } from '../src/index.js';

beforeAll(() => useBackend(wasm({ threads: 2 })));

test.each(['float16', 'bfloat16'])(
  'every %s value, and every tie between two, converts as the reference does',
  (dtype) => {
    const packed = tf.tensor1d(
      new Int32Array(Uint16Array.from({ length: 65536 }, (_, bits) => bits).buffer),
      'int32',
    );
    const attributes = { dtype, shape: [65536] };
    const values = widenKernel({ packed }, attributes).dataSync();
    expect([...values]).toEqual([...widenKernel.portable({ packed }, attributes).dataSync()]);
    const x = tf.tensor1d([
      ...values,
      ...values.map((value, index) => (value + values[index + 1]) / 2),
      65519,
      65520,
      -1e30,
    ]);
    expect(narrowKernel({ x }, { dtype }).dataSync()).toEqual(
      narrowKernel.portable({ x }, { dtype }).dataSync(),
    );
  },
);

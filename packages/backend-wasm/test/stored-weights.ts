// Weights that pass through the heap a chunk at a time, against the host's decoders.
import { conv2d, linear, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import {
  bytesOf,
  encodeValues,
  FORMATS,
  FrozenTensor,
  isQuantized,
  quantize,
  readBlocks,
  readOnHost,
  readStored,
} from '@langevin/backend/internal';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { afterEach, expect, test } from 'vitest';
import { everyValue, randomWeight } from '../../backend/test/stored-weights.js';
import { expectClose, haveSameBits, memory, outcomeOn } from './outcome.js';
import type { Subject } from './subject.js';

export function testStoredWeights({ candidate, tfjsName }: Subject): void {
  let restore = () => {};
  afterEach(() => restore());

  async function start(threads = 3, roomToKeep = 0) {
    await useBackend(candidate({ threads }));
    const backend = tf.backend();
    const before = backend.roomToKeep;
    backend.roomToKeep = roomToKeep;
    restore = () => Object.assign(backend, { roomToKeep: before });
  }

  /** The layer on the stored weight, and on its floats from the host. */
  async function bothWays(weight, layer) {
    const frozen = new FrozenTensor(weight);
    frozen.retain();
    const streamed = await outcomeOn(tfjsName, () => layer(frozen.read()));
    frozen.release();
    return [streamed, await outcomeOn(tfjsName, () => layer(tf.tensor(readOnHost(weight), weight.shape)))];
  }

  /** Counts the reads of a weight's bytes, which are one for each chunk. */
  function counted(weight) {
    const bytes = {
      reads: 0,
      readInto(target, from) {
        bytes.reads++;
        weight.bytes.readInto(target, from);
      },
    };
    return { ...weight, bytes };
  }

  /** Whether `layer` reads the weight in parts. A chunk has a panel of 64 outputs for each thread. */
  async function takesChunks(weight, layer) {
    const copy = counted(weight);
    await outcomeOn(tfjsName, () => layer(new FrozenTensor(copy).read()));
    return copy.bytes.reads > 1;
  }

  test.for(Object.keys(FORMATS))(
    '%s decodes as on the host, in both orders and with a scale',
    async (format) => {
      await start();
      for (const more of [{}, { outputsFirst: false }, { scale: 0.3 }]) {
        const [streamed, onHost] = await bothWays(
          randomWeight(format, [3, 1, 100, 64], more),
          (weight) => weight,
        );
        expectClose(streamed, onHost, 2e-7);
      }
    },
  );

  test.for(['float16', 'bfloat16', 'float8_e4m3', 'float8_e5m2'])(
    'every code of %s is decoded',
    async (format) => {
      await start();
      const weight = { ...everyValue(format), outputsFirst: true };
      const [[streamed], [onHost]] = await bothWays(weight, (values) => values);
      expect(streamed.values.findIndex((value, index) => !Object.is(value, onHost.values[index]))).toBe(-1);
    },
  );

  const withAddends = (op, input, outputs) => (weight) =>
    op(seeded('x', input), weight, {
      bias: seeded('bias', [outputs]),
      residual: seeded('residual', [...input.slice(0, -1), outputs]),
      ...(op === conv2d && weight.shape[0] > 1 && { shift: seeded('shift', [input[0], outputs]) }),
    });

  test.for([
    ['a linear layer of several chunks', 'float16', [9001, 150], linear, [7, 9001]],
    ['a linear layer whose blocks cross rows', 'q4_k', [48, 80], linear, [9, 48]],
    ['a 1×1 convolution', 'float32', [1, 1, 70, 75], conv2d, [2, 5, 5, 70]],
    ['a wide convolution of several chunks', 'bfloat16', [3, 3, 1030, 140], conv2d, [1, 7, 6, 1030]],
    ['a wide convolution of several bands', 'q8_0', [3, 3, 130, 128], conv2d, [1, 90, 94, 130]],
    ['a narrow convolution', 'float8_e4m3', [3, 3, 5, 7], conv2d, [2, 8, 8, 5]],
  ])('%s gives the bits that its floats give', async ([name, format, shape, op, input]) => {
    await start(2);
    const [weight, layer] = [randomWeight(format, shape), withAddends(op, input, shape.at(-1))];
    const [streamed, onHost] = await bothWays(weight, layer);
    expect(haveSameBits(streamed, onHost)).toBe(true);
    if (name.endsWith('chunks')) expect(await takesChunks(weight, layer)).toBe(true);
  });

  test.for(Object.keys(FORMATS).filter(isQuantized))(
    '%s multiplies in 8 bits, for any threads and batch',
    async (format) => {
      await start();
      const weight = randomWeight(format, [256, 75], { scale: 0.5 });
      const layer = withAddends(linear, [21, 256], 75);
      const [streamed, onHost] = await bothWays(weight, layer);
      expectClose(streamed, onHost, 2e-2);
      expect(() => expectClose(streamed, onHost, 1e-4)).toThrow();
      restore();
      await start(1);
      expect(haveSameBits((await bothWays(weight, layer))[0], streamed)).toBe(true);
      const [[whole, byRows]] = await bothWays(weight, (values) => {
        const x = seeded('x', [21, 256]);
        return [linear(x, values), tf.concat(tf.split(x, 21).map((row) => linear(row, values)))];
      });
      expect(haveSameBits([whole], [byRows])).toBe(true);
    },
  );

  test('an 8-bit product of several chunks is right, keeps a NaN to its row, and gives zeros for zeros', async () => {
    await start(2);
    const weight = randomWeight('q8_0', [32 * 1024, 130]);
    const x = () => tf.mul(seeded('x', [3, 32 * 1024]), [[1], [Number.NaN], [0]]);
    const [streamed, onHost] = await bothWays(weight, (values) => tf.unstack(linear(x(), values)));
    expectClose([streamed[0]], [onHost[0]], 2e-2);
    expect(streamed[1].values.every(Number.isNaN)).toBe(true);
    expect(streamed[2].values.every((value) => value === 0)).toBe(true);
    expect(await takesChunks(weight, (values) => linear(x(), values))).toBe(true);
  });

  test("the gradient of a quantised layer's input is in floats", async () => {
    await start();
    const [streamed, onHost] = await bothWays(randomWeight('q4_0', [4096, 300]), (weight) => {
      const x = seeded('x', [5, 4096]);
      return valueAndGradients(() => tf.mul(linear(x, weight), seeded('dy', [5, 300])), [x]).gradients;
    });
    expectClose(streamed, onHost, 1e-6);
  });

  test.for(['q8_0', 'q4_0'])("quantising to %s gives the host's bytes", async (format) => {
    await start();
    const values = Float32Array.from(
      { length: 96 * 40 },
      (_, index) => Math.sin(index ** 2) * 10 ** -(index >> 9),
    );
    values.fill(0, 0, 32).set([127, -127, 0.5, -0.5, 1.5, 0.49999997], 32);
    const weight = { shape: [96, 40], format: 'float32', bytes: bytesOf(values), outputsFirst: true };
    expect(readBlocks(quantize(weight, format))).toEqual(encodeValues(format, readStored(weight)));
  });

  test('a small weight is read once, and its room comes back', async () => {
    await start(2, 4 * 64 * 64);
    const stored = [0, 1].map(() => counted(randomWeight('float16', [64, 64])));
    const weights = stored.map((weight) => new FrozenTensor(weight));
    for (let pass = 0; pass < 3; pass++)
      await outcomeOn(tfjsName, () => weights.map((weight) => linear(seeded('x', [2, 64]), weight.read())));
    expect(stored.map(({ bytes }) => bytes.reads)).toEqual([1, 3]);
    for (const weight of weights) weight.unload();
    expect(tf.backend().roomToKeep).toBe(4 * 64 * 64);
  });

  test('a read that fails midway leaves nothing behind', async () => {
    await start(2);
    const weight = randomWeight('float16', [9001, 150]);
    let users = 0;
    const bytes = {
      readInto(target, from) {
        if (from > 0) throw new Error('cut short');
        weight.bytes.readInto(target, from);
      },
      retain: () => users++,
      release: () => users--,
    };
    const frozen = new FrozenTensor({ ...weight, bytes });
    const fail = () => {
      for (const use of [(values) => linear(seeded('x', [7, 9001]), values), tf.neg])
        expect(() => tf.tidy(() => use(frozen.read()))).toThrow('cut short');
      return [memory().heapBytesInUse, memory().numTensors, users];
    };
    expect(fail()).toEqual(fail());
    expect(users).toBe(0);
  });
}

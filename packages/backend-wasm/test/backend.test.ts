import { execFileSync } from 'node:child_process';
import { activate, conv2d, groupNorm, useBackend, weightedLoss } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { adamKernel, flattenKernel, unflattenKernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import { KERNEL_CASES, seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { TFJS_NAME, type WasmBackend } from '../src/backend.js';
import { wasm } from '../src/index.js';
import { loadProgram } from '../src/program.js';
import { haveSameBits, memory, outcomeOn } from './outcome.js';

const ADAM = { learningRate: 0.01, beta1: 0.9, beta2: 0.99, epsilon: 1e-8, weightDecay: 0, step: 1 };
const backend = (): WasmBackend => tf.backend() as WasmBackend;
const holdings = (): number[] => [memory().heapBytesInUse, memory().numTensors, backend().numDataIds()];

// Silences the banner of the CPU backend that some tests compare with.
tf.env().set('PROD', true);

beforeEach(async () => {
  await useBackend(wasm({ threads: 2 }));
});
afterEach(() => {
  vi.unstubAllEnvs();
});

describe('starting', () => {
  test('another thread count keeps the backend and its tensors', async () => {
    const [before, x] = [backend(), tf.tensor([1, 2, 3])];
    const reports = await Promise.all([useBackend(wasm({ threads: 1 })), useBackend(wasm({ threads: 3 }))]);
    expect(reports[1]).toMatchObject({ name: 'wasm', device: 'WebAssembly SIMD, 3 threads' });
    expect(backend()).toBe(before);
    expect(backend().runner.threads).toBe(3);
    expect(tf.add(x, x).arraySync()).toEqual([2, 4, 6]);
  });

  test('LANGEVIN_THREADS sets the default, and bad settings are refused', async () => {
    vi.stubEnv('LANGEVIN_THREADS', '3');
    expect((await wasm().start()).device).toMatch(/3 threads/);
    vi.stubEnv('LANGEVIN_THREADS', 'many');
    expect(() => wasm()).toThrow(/LANGEVIN_THREADS is "many"/);
    expect(() => wasm({ threads: 0 })).toThrow(InputError);
    expect(() => wasm({ thread: 2 } as object)).toThrow(/Did you mean "threads"/);
  });

  test('a plain node process uses the built package, prints no banner and exits by itself', () => {
    const program = `
      import { useBackend } from '@langevin/backend';
      import { wasm } from '@langevin/backend-wasm';
      import * as tf from '@tensorflow/tfjs-core';
      console.warn = console.log;
      await useBackend(wasm({ threads: 2 }));
      await useBackend(wasm({ threads: 3 }));
      console.log(String(tf.sum(tf.add(tf.fill([100000], 1), 1)).arraySync()));`;
    const options = { cwd: new URL('..', import.meta.url), encoding: 'utf8', timeout: 60_000 } as const;
    expect(execFileSync(process.execPath, ['--input-type=module', '-e', program], options)).toBe('200000\n');
  });

  test("the kernels load without Node's modules, as on a page", async () => {
    const lookUp = vi.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined);
    const { instance } = await loadProgram().finally(() => lookUp.mockRestore());
    expect(instance.exports.fill).toBeTypeOf('function');
  });

  test('a trap on any thread is an error, and the pool goes on', () => {
    const beyondMemory = 2 ** 32 - 2 ** 16;
    const x = tf.fill([50_000], 1);
    backend().runner.run('fill', { items: 4096, grain: 16 }, [beyondMemory, 0, 0]);
    expect(() => x.dataSync()).toThrow(/fill trapped/);
    expect(
      tf
        .fill([50_000], 2)
        .dataSync()
        .every((value) => value === 2),
    ).toBe(true);
  });
});

describe('other tfjs ops', () => {
  const compute = (): tf.Tensor[] => {
    const x = seeded('x', [4, 4]);
    const complex = tf.complex(x, tf.neg(x));
    const mask = tf.greater(x, 0);
    const words = tf.tensor(['a', 'béta', 'c']);
    return [
      ...[tf.atan(x), tf.addN([x, x]), tf.stack([x, x]), ...tf.unstack(x), tf.topk(x, 2).indices],
      ...[
        mask,
        tf.mul(tf.cast(mask, 'float32'), 2),
        tf.where(mask, x, tf.zerosLike(x)),
        tf.add(tf.range(0, 3, 1, 'int32'), tf.scalar(1, 'int32')),
      ],
      ...[complex, tf.mul(complex, complex), tf.imag(tf.spectral.fft(tf.reshape(complex, [2, 8])))],
      ...[words, tf.concat([words, tf.slice(words, 1, 1)]), tf.reshape(words, [3, 1])],
    ];
  };

  test('fall back to the CPU kernels for every dtype, are counted, and leak nothing', async () => {
    const expected = await outcomeOn('cpu', compute);
    await tf.setBackend(TFJS_NAME);
    const [before, calls] = [holdings(), memory().fallbacks.Atan ?? 0];
    expect(await outcomeOn(TFJS_NAME, compute)).toEqual(expected);
    expect(memory().fallbacks.Atan).toBe(calls + 1);
    expect(holdings()).toEqual(before);
  });

  test('tensors move between backends with their reference counts', async () => {
    const before = holdings();
    await tf.setBackend('cpu');
    const x = tf.tensor([1, 2]);
    const twin = tf.clone(x);
    await tf.setBackend(TFJS_NAME);
    const doubled = tf.add(x, x);
    x.dispose();
    expect(await twin.array()).toEqual([1, 2]);
    await tf.setBackend('cpu');
    expect(tf.tidy(() => tf.add(doubled, twin).arraySync())).toEqual([3, 6]);
    tf.dispose([twin, doubled]);
    await tf.setBackend(TFJS_NAME);
    expect(holdings()).toEqual(before);
  });
});

describe('memory', () => {
  test('views take no memory, and keep their vector alive', () => {
    const before = holdings();
    const flat = tf.tensor([1, 2, 3, 4, 5]);
    const { heapBytesInUse } = memory();
    const [head, tail] = unflattenKernel({ flat }, { shapes: [[1], [2, 2]] });
    tf.dispose([flat, head]);
    expect(memory().heapBytesInUse).toBe(heapBytesInUse);
    expect(tail.arraySync()).toEqual([
      [2, 3],
      [4, 5],
    ]);
    tail.dispose();
    expect(() => unflattenKernel({ flat: tail }, { shapes: [[4]] })).toThrow(/disposed/);
    expect(holdings()).toEqual(before);
  });

  test('stays flat over 1,000 training steps, none of which falls back', () => {
    const shapes = [[3, 3, 4, 4], [4], [4]];
    const x = seeded('x', [3, 6, 5, 4]);
    let state = [seeded('weights', [152]), tf.zeros([152]), tf.zeros([152])];
    const step = ([weights, first, second]: tf.Tensor[]): tf.Tensor[] => {
      const parameters = unflattenKernel({ flat: weights }, { shapes });
      const { gradients } = valueAndGradients(() => {
        const hidden = groupNorm(conv2d(x, parameters[0]), parameters[1], parameters[2], { groups: 2 });
        const y = conv2d(activate(hidden, 'silu'), parameters[0], { residual: hidden });
        return weightedLoss(y, x, { lossType: 'mse', weights: [1, 1, 1] });
      }, parameters);
      const [update, ...moments] = adamKernel(
        { gradient: flattenKernel({ ...gradients }, {}), first, second, weights },
        ADAM,
      );
      return [tf.add(weights, update), ...moments];
    };
    const train = (steps: number): unknown => {
      for (let index = 0; index < steps; index++) {
        const previous = state;
        state = tf.tidy(() => step(previous));
        tf.dispose(previous);
      }
      return memory();
    };
    const { fallbacks } = memory();
    const early = train(3);
    expect(train(1000)).toEqual(early);
    expect(memory().fallbacks).toEqual(fallbacks);
  });

  test('works above 2 GB, and running out is an input error that leaks nothing', async () => {
    const runCases = async () => {
      const outcomes = [];
      for (const { inputs, run } of KERNEL_CASES)
        outcomes.push(...(await outcomeOn(TFJS_NAME, () => run(inputs()))));
      return outcomes;
    };
    const low = await runCases();
    tf.removeBackend(TFJS_NAME);
    await useBackend(wasm({ threads: 1 }));
    // Blocks that are never written take address space but no real memory.
    const { heap } = backend();
    heap.allocate(2 ** 32 - 2 ** 26);
    await useBackend(wasm({ threads: 2 }));
    heap.allocate(2 ** 20 + 2 ** 16 - 64);
    expect(haveSameBits(await runCases(), low)).toBe(true);

    // There is room for the first of Adam's three outputs, but not for all.
    const x = tf.fill([5 * 2 ** 20], 1);
    const before = holdings();
    const update = (): unknown => adamKernel({ gradient: x, first: x, second: x, weights: x }, ADAM);
    expect(update).toThrow(InputError);
    expect(update).toThrow(/WebAssembly ran out of memory: 20 MB .* \d+ MB held.*smaller batch/);
    expect(() => tf.fill([2 ** 31], 0)).toThrow(InputError);
    expect(holdings()).toEqual(before);
    expect(tf.add(1, 2).arraySync()).toBe(3);
  });
});

test('a strided slice that drops or adds an axis takes the entries that NumPy does', async () => {
  await tf.setBackend(TFJS_NAME);
  const x = tf.reshape(tf.range(0, 15), [3, 5]);
  // x[1, ::2] and x[None, ::-2, -1]
  expect(tf.stridedSlice(x, [1, 0], [2, 5], [1, 2], 0, 0, 0, 0, 1).arraySync()).toEqual([5, 7, 9]);
  expect(tf.stridedSlice(x, [0, 0, -1], [0, 0, 0], [1, -2, 1], 2, 2, 0, 1, 4).arraySync()).toEqual([[14, 4]]);
});

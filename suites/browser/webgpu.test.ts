import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { launchChromium } from './chromium.js';
import { inBrowser, onDawn, onLavapipe } from './runner.js';

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

const gap = (a, b) => Math.max(...a.map((value, index) => Math.abs(value - b[index])));

const HOSTS = [
  { host: 'Chromium', run: inBrowser(() => browser) },
  { host: 'Dawn', run: onDawn },
];

// Side by side, because the software adapter spends much of its time compiling on one core.
test.concurrent.each([
  { host: 'Chromium', run: inBrowser(() => browser), adapter: 'swiftshader', used: [] },
  { host: 'Dawn', run: onLavapipe, adapter: 'llvmpipe', used: ['f16', 'subgroups'] },
])(
  'passes the conformance suite with default limits in $host on $adapter, with the extensions $used',
  async ({ run, adapter, used }) => {
    const { device, checks, failures, extensions } = await run('conformance', 'webgpu', '', {
      withFeatures: used.length > 0,
    });
    expect(device).toMatch(new RegExp(`${adapter}.*\\(software\\)`, 'i'));
    expect(checks).toBeGreaterThan(300);
    expect(failures).toEqual([]);
    expect(extensions).toEqual(used);
  },
);

test.concurrent("corrects the gradients of tfjs's own ops", async () => {
  const only = '^(spectral|a Fourier|einsum|image.resize|avgPool |mirrorPad|gather|tile|max |prod|cumsum)';
  const { cases, faults } = await onDawn('tfjsGradients', only);
  expect(cases).toBeGreaterThan(100);
  expect(faults).toEqual([]);
});

test.concurrent("FLUX.2 klein and Z-Image draw in a browser's bundle as on WebAssembly", async () => {
  const [klein, zImage] = await inBrowser(() => browser)('flowModels');
  expect(klein).toBeLessThan(1e-3);
  expect(zImage).toBeLessThan(1e-3);
});

test.concurrent('trains and samples in a Web Worker', async () => {
  const result = await inBrowser(() => browser, { worker: true })('conformance', 'webgpu', 'family flow');
  expect(result).toMatchObject({ checks: 1, failures: [] });
});

describe.concurrent('counts, on a device with default limits', () => {
  let counting: ReturnType<typeof count>;
  const count = () => onDawn('counts');
  const counts = () => {
    counting ??= count();
    return counting;
  };

  test('a step reuses its bind groups, copies nothing, and reads back only its result', async () => {
    const { steps } = await counts();
    expect(steps.map(({ bindGroups, copies }) => [bindGroups, copies])).toEqual(Array(4).fill([0, 0]));
    expect(steps.map(({ readBytes }) => readBytes)).toEqual([[4 * 28 * 28], [8], [4 * 32 * 32 * 3], [8]]);
    expect(steps[0].dispatches).toBeLessThanOrEqual(120);
    expect(steps[1].dispatches).toBeLessThanOrEqual(460);
  });

  test('a dispatch with over 1% of the arithmetic has 64 workgroups, and so has a large group norm', async () => {
    const { steps, groupNorm } = await counts();
    for (const { fewestWorkgroups } of steps) expect(fewestWorkgroups).toBeGreaterThanOrEqual(64);
    expect(Math.min(...groupNorm)).toBeGreaterThanOrEqual(64);
  });

  test('the 143 MB network samples and trains in buffers of 128 MiB', async () => {
    const { steps } = await counts();
    expect(steps.slice(2).map(({ largestBuffer }) => largestBuffer)).toEqual([2 ** 27, 2 ** 27]);
  });

  test('a submit holds at most 16 GFLOP, also of one op', async () => {
    const { steps, largeConv } = await counts();
    for (const { gflop, gflopInLargestSubmit } of [steps[3], largeConv]) {
      expect(gflop).toBeGreaterThan(100);
      expect(gflopInLargestSubmit).toBeLessThanOrEqual(16);
    }
  });

  test("a product's inner loop has no division, and loads vectors from whole quads of channels", async () => {
    const { steps, wholeQuads } = await counts();
    const loops = steps.flatMap((step) => step.loops);
    expect(new Set(loops.map(({ divisions }) => divisions))).toEqual(new Set([0]));
    expect(wholeQuads).toEqual(Array(3).fill({ divisions: 0, loads: ['vec4f', 'vec4f'] }));
  });

  test('attention over 4,096 tokens holds nothing larger than its inputs', async () => {
    for (const { inputBytes, largestBuffer } of (await counts()).attention)
      expect(largestBuffer).toBe(inputBytes);
  });

  test('a product reads 30 M frozen weights in their 16 bits', async () => {
    expect((await counts()).frozen).toEqual({
      dispatches: 1,
      largestBuffer: 2 * 9 * 2560 * 1280,
      loops: [{ divisions: 0, loads: ['vec4f', 'vec2u'] }],
    });
  });
});

test.concurrent('waits for the GPU, so that progress and cancelling are true', async () => {
  const { lead, readBytes, error, dispatchesInThree, dispatchesIfCancelled } = await inBrowser(() => browser)(
    'pacing',
  );
  expect(lead).toBeLessThanOrEqual(2);
  expect(readBytes).toEqual([]);
  expect(error).toMatch(/AbortError/);
  expect(dispatchesIfCancelled).toBeLessThanOrEqual(dispatchesInThree);
});

test.concurrent('trains and samples weights that take several bindings as WebAssembly does', async () => {
  const { cpu, gpu, weightBytes, largestBuffer } = await inBrowser(() => browser)('inSmallBindings', 2 ** 15);
  expect(largestBuffer).toBe(2 ** 15);
  expect(weightBytes).toBeGreaterThan(largestBuffer);
  for (const name in cpu) expect(gap(cpu[name], gpu[name]), name).toBeLessThan(1e-3);
});

test.concurrent('each way to share out a kernel agrees with WebAssembly, and a sample has the same bits in a batch', async () => {
  const { errors, differingBits, plans } = await inBrowser(() => browser)('largeKernels');
  expect(Object.entries(errors).filter(([, error]) => !(error < 2e-5))).toEqual([]);
  expect(differingBits).toEqual([0, 0, 0]);
  // Dispatches and workgroups: thin and split, split, thin, and whole.
  expect(plans).toEqual([
    [2, 72],
    [2, 72],
    [1, 72],
    [1, 64],
  ]);
});

test.concurrent('the benchmark gets the same loss from stock tfjs', async () => {
  const line = await inBrowser(() => browser)('besideStock');
  expect(Number(line.match(/on stock tfjs.*differ by (.+)\.$/)[1])).toBeLessThan(1e-4);
});

describe.concurrent.each(HOSTS)('in $host', ({ run }) => {
  test('takes a software adapter only as the last choice, or when allowed', async () => {
    const { first, alone, afterwards, refused, allowed, isSameDevice } = await run('choices');
    expect([first, alone, afterwards, allowed].map(({ name }) => name)).toEqual([
      'wasm',
      'webgpu',
      'wasm',
      'webgpu',
    ]);
    expect(first.skipped[0].reason).toMatch(/software.*allowSoftware/);
    expect(refused).toMatch(/software.*allowSoftware/);
    expect(isSameDevice).toBe(true);
  });

  test('reports a lost device, and starts again', async () => {
    const { errors, afterRestart } = await run('loseDevice');
    for (const error of errors) expect(error).toMatch(/WebGPU device was lost.*useBackend again/s);
    expect(afterRestart).toEqual([2, 4]);
  });

  test('turns an error of WebGPU into an exception at the next read', async () => {
    expect(await run('invalidWork')).toMatch(/WebGPU device failed.*usage/s);
  });

  test('stops sampling soon after the memory runs out', async () => {
    const { error, steps } = await run('runOutOfMemory');
    expect(error).toMatch(/WebGPU device ran out of memory.*smaller batch/s);
    expect(steps).toBeLessThanOrEqual(6);
  });

  test('keeps within the limits of the adapter', async () => {
    expect(await run('limits')).toEqual({
      maxStorageBufferBindingSize: 2 ** 27,
      wrongInLongTensor: 0,
      manyTerms: [190, -190],
      longSum: 100_001,
      empty: 0,
      tooLarge: expect.stringMatching(/InputError.*smaller batch/),
    });
  });
});

test.concurrent('trains adapters on frozen float16 weights as WebAssembly does', async () => {
  const [cpu, gpu] = await onDawn('loraOnBoth');
  expect(gap(cpu.after, cpu.before)).toBeGreaterThan(0.01);
  expect(gap(gpu.before, cpu.before)).toBeLessThan(1e-4);
  expect(gap(gpu.after, cpu.after)).toBeLessThan(1e-3);
});

test.concurrent('encodes text without a read, and trains and samples on it as WebAssembly does', async () => {
  const [cpu, gpu] = await inBrowser(() => browser)('textOnBoth');
  expect(gpu.readBytes).toEqual([]);
  expect(gpu.rows).toHaveLength(3 * 2 * 19 * 8);
  expect(gap(cpu.rows, gpu.rows)).toBeLessThan(1e-4);
  expect(gap(cpu.pictures, gpu.pictures)).toBeLessThan(2 / 127.5);
});

test.concurrent("keeps tfjs's reductions, arithmetic and products on the device, with their gradients", async () => {
  const { cpu, gpu, reads, onHost } = await onDawn('stockOpsOnBoth');
  expect({ reads, onHost }).toEqual({ reads: 0, onHost: 0 });
  expect(gap(cpu.flat(), gpu.flat())).toBeLessThan(2e-3);
});

test.concurrent('rounds to 16 bits exactly as the host does', async () => {
  expect(await onDawn('roundingErrors')).toEqual([0, 0, 0, 0]);
});

test.concurrent('joins the slices of a long sum', async () => {
  expect(await onDawn('longSums')).toEqual({
    dScale: [80_002, 80_002],
    dShift: [40_001, 40_001],
    dWeight: Array(4).fill(40_001),
  });
});

test.concurrent.each([
  ['', '', 'webgpu', undefined],
  ['workgroupBarrier', 'noSuchFunction', 'wasm', /noSuchFunction/],
  ['totals += sums', 'totals += 1.1 * sums', 'wasm', /computes wrong values/],
])('with "%s" in shaders as "%s", a page takes %s', async (pattern, replacement, name, reason) => {
  expect(await inBrowser(() => browser)('fallBackWith', pattern, replacement)).toMatchObject({
    name,
    skipped: reason ? [{ name: 'webgpu', reason: expect.stringMatching(reason) }] : [],
    sum: 3,
  });
});

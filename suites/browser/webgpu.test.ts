import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { launchChromium } from './chromium.js';
import { inBrowser, onDawn } from './runner.js';

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

const HOSTS = [
  { host: 'Chromium', run: inBrowser(() => browser) },
  { host: 'Dawn', run: onDawn },
];

// Side by side, because the software adapter spends much of its time compiling on one core.
test.concurrent.each(HOSTS)('passes the conformance suite in $host', async ({ run }) => {
  const { device, checks, failures } = await run('conformance', 'webgpu');
  expect(device).toMatch(/swiftshader.*\(software\)/i);
  expect(checks).toBeGreaterThan(300);
  expect(failures).toEqual([]);
});

test.concurrent("corrects the gradients of tfjs's own ops", async () => {
  const only = '^(spectral|a Fourier|einsum|image.resize|avgPool |mirrorPad|gather|tile|max |prod|cumsum)';
  const { cases, faults } = await onDawn('tfjsGradients', only);
  expect(cases).toBeGreaterThan(100);
  expect(faults).toEqual([]);
});

test.concurrent('trains and samples in a Web Worker', async () => {
  const result = await inBrowser(() => browser, { worker: true })('conformance', 'webgpu', 'family flow');
  expect(result).toMatchObject({ checks: 1, failures: [] });
});

test.concurrent('keeps the quick-start UNet within its dispatches and reads', async () => {
  const { steps, oneStepSample, twoStepSample } = await onDawn('quickStartTraffic');
  for (const { dispatches, readBytes } of steps) {
    expect(dispatches).toBeGreaterThan(oneStepSample.dispatches);
    expect(dispatches).toBeLessThanOrEqual(400);
    expect(readBytes).toEqual([8]);
  }
  // This counts the sampler's own work on top of the forward pass.
  expect(oneStepSample.dispatches).toBeLessThanOrEqual(120);
  expect(twoStepSample.dispatches).toBeGreaterThan(oneStepSample.dispatches);
  expect(twoStepSample.readBytes).toEqual([4 * 28 * 28]);
  expect(twoStepSample.dispatchesAtFirstRead).toBe(twoStepSample.dispatches);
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

  test('keeps within the limits of the adapter', async () => {
    expect(await run('limits')).toEqual({
      wrongInLongTensor: 0,
      manyTerms: [190, -190],
      longSum: 100_001,
      empty: 0,
      tooLarge: expect.stringMatching(/InputError.*smaller batch/),
    });
  });
});

test.concurrent('gives a sample the same bits alone and in a batch', async () => {
  const { alone, inBatch } = await onDawn('aloneAndInBatch');
  expect(alone).toHaveLength(100);
  expect(alone).toEqual(inBatch);
});

test.concurrent('trains adapters on frozen float16 weights as WebAssembly does', async () => {
  const [cpu, gpu] = await onDawn('loraOnBoth');
  const gap = (a, b) => Math.max(...a.map((value, index) => Math.abs(value - b[index])));
  expect(gap(cpu.after, cpu.before)).toBeGreaterThan(0.01);
  expect(gap(gpu.before, cpu.before)).toBeLessThan(1e-4);
  expect(gap(gpu.after, cpu.after)).toBeLessThan(1e-3);
});

test.concurrent('encodes text as WebAssembly does, and reads nothing back', async () => {
  const [cpu, gpu] = await inBrowser(() => browser)('textOnBoth');
  expect(gpu.readBytes).toEqual([]);
  expect(gpu.rows).toHaveLength(3 * 2 * 19 * 8);
  expect(Math.max(...cpu.rows.map((value, index) => Math.abs(value - gpu.rows[index])))).toBeLessThan(1e-4);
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

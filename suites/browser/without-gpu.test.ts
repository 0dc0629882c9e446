import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from './chromium.js';
import { inBrowser } from './runner.js';

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium({ webgpu: false });
});
afterAll(() => browser?.close());

test.concurrent.each([
  { threads: 'with threads', isolated: true, device: / \d+ threads$/ },
  { threads: 'without threads', isolated: false, device: / 1 thread$/ },
])('WebAssembly $threads passes the conformance suite', async ({ isolated, device }) => {
  const result = await inBrowser(() => browser, { isolated })('conformance', 'wasm');
  expect(result.device).toMatch(device);
  expect(result.checks).toBeGreaterThan(300);
  expect(result.failures).toEqual([]);
});

test('a page with no adapter falls back to WebAssembly', async () => {
  expect(await inBrowser(() => browser)('fallBack')).toMatchObject({
    name: 'wasm',
    skipped: [{ name: 'webgpu', reason: expect.stringMatching(/no adapter/) }],
  });
});

test('fromImages reads a canvas and a Blob, and skips a broken file', async () => {
  const redThenBlue = [1, -1, -1, -1, -1, 1];
  expect(await inBrowser(() => browser)('readImages')).toEqual({
    skipped: [1],
    values: [...redThenBlue, ...redThenBlue],
  });
});

import { once } from 'node:events';
import { createServer } from 'node:http';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { toDiffusers } from '@langevin/diffusers';
import { DDPMModel } from '@langevin/models';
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

test('a page loads a diffusers folder from a URL, and then from its cache', async () => {
  await useBackend(wasm({ threads: 1 }));
  const model = new DDPMModel({ inputShape: [4, 4, 1], backbone: { hiddenDims: [4] } });
  const files = await toDiffusers(model);
  const downloads = [];
  const server = createServer(({ method, url }, response) => {
    if (method === 'GET') downloads.push(url);
    response.writeHead(200, { 'access-control-allow-origin': '*' }).end(files.get(url.slice(1)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const loaded = await inBrowser(() => browser)(
    'loadTwice',
    `http://127.0.0.1:${server.address().port}`,
  ).finally(() => server.close());
  const expected = [...model.network.weights.flat.dataSync().slice(0, 4)];
  expect([loaded, downloads.length]).toEqual([[expected, expected], files.size]);
});

// The playground's WebGPU benchmark, in Chromium on whatever adapter it finds: npm run bench:webgpu
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';
import { findChromium } from '../suites/browser/chromium.js';

const { outputFiles } = await build({
  entryPoints: ['apps/docs/src/playground/benchmark/benchmark.ts'],
  bundle: true,
  format: 'esm',
  write: false,
});
const server = createServer(({ url }, response) => {
  const isScript = url === '/benchmark.js';
  response.writeHead(200, { 'Content-Type': isScript ? 'text/javascript' : 'text/html' });
  response.end(isScript ? outputFiles[0].text : '<!doctype html><title>Langevin</title>');
});
await once(server.listen(0, '127.0.0.1'), 'listening');
// Without these, headless Chromium passes over a real GPU.
const gpuFlags = ['--enable-gpu', ...(process.platform === 'linux' ? ['--enable-features=Vulkan'] : [])];
const browser = await chromium.launch({
  executablePath: findChromium(),
  args: ['--enable-unsafe-webgpu', ...gpuFlags],
});
try {
  const page = await browser.newPage();
  await page.exposeFunction('report', (line: string) => console.log(line));
  await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
  await page.evaluate("import('/benchmark.js').then(({ benchmark }) => benchmark(report))");
} finally {
  await browser.close();
  server.close();
}

import { expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { dawnEnvironment } from './dawn.js';

const { succeeds, tensor, path, read } = workspace();
const withAdapter = { env: dawnEnvironment() };

test('auto passes over a software adapter, and by name it draws the same picture', async () => {
  expect((await succeeds('train --data data --config tiny.yaml --out run', withAdapter)).stderr).toMatch(
    'Backend: cpu',
  );
  expect(
    (await succeeds('sample run --n 2 --backend webgpu --out gpu.safetensors', withAdapter)).stderr,
  ).toMatch(/Backend: webgpu .*software/i);
  await succeeds('sample run --n 2 --backend wasm --out cpu.safetensors');
  const [gpu, cpu] = ['gpu', 'cpu'].map((name) => tensor(`${name}.safetensors`).values);
  expect(Math.max(...gpu.map((value, index) => Math.abs(value - cpu[index])))).toBeLessThan(2 / 127.5);
});

test.each([
  ['crash', /It crashed with SIGSEGV/],
  ['refusal', /The WebGPU device failed/],
  ['arithmetic', /Acme 9000 gives other results than the CPU/],
])('after a %s on a GPU that opens, auto trains on the CPU, and remembers', async (GPU_FAULT, reason) => {
  const NODE_OPTIONS = `--import=${new URL('faulty-gpu.mjs', import.meta.url)}`;
  const env = { ...withAdapter.env, GPU_FAULT, NODE_OPTIONS, LANGEVIN_CACHE: path(GPU_FAULT) };
  const first = await succeeds(`train --data data --config tiny.yaml --out after-${GPU_FAULT}`, { env });
  const shaders = read('shaders.log').length;
  const second = await succeeds(`sample after-${GPU_FAULT} --n 1 --out ${GPU_FAULT}.png`, { env });
  for (const { stderr } of [first, second]) {
    expect(stderr).toMatch(/^Not using webgpu: .*^Backend: cpu/ms);
    expect(stderr).toMatch(reason);
  }
  expect(read('shaders.log').length).toBe(shaders);
});

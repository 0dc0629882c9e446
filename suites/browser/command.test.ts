import { expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { dawnEnvironment } from './dawn.js';

const { succeeds, tensor } = workspace();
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

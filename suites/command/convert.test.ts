import { chmodSync, cpSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { succeeds, refuses, path, tensor, rows } = workspace();

beforeAll(async () => {
  await succeeds('train --data data --config tiny.yaml --out run');
  await succeeds('convert run --to diffusers --out base');
  await succeeds('convert run --to langevin --out small.safetensors');
  cpSync(path('base'), path('other'), { recursive: true });
  symlinkSync(path('base'), path('link'));
});

test.each([
  'base --to langevin --out base',
  'base --to langevin --out other/',
  'base --to langevin --out link/unet/diffusion_pytorch_model.safetensors',
  'base --to diffusers --dtype float16 --out link',
  'base --to diffusers --out base/unet',
  'base --to diffusers --out run',
  'small.safetensors --to langevin --dtype float16 --out ./small.safetensors',
  'small.safetensors --to lora --out small.safetensors',
])('convert %s is refused, even with --overwrite', async (line) => {
  const state = () =>
    readdirSync(path('.'), { recursive: true }).map((name) => [name, statSync(path(name)).mtimeMs]);
  const before = state();
  await refuses(`convert ${line} --overwrite`, /would (replace or )?hide/);
  expect(state()).toEqual(before);
});

test('a file is replaced only with --overwrite, and keeps its permissions', async () => {
  chmodSync(path('small.safetensors'), 0o600);
  await refuses('convert base --to langevin --out small.safetensors', 'already exists');
  await succeeds('convert base --to langevin --out small.safetensors --overwrite');
  expect(statSync(path('small.safetensors')).mode & 0o777).toBe(0o600);
});

test('a run goes to diffusers and back, and the folder samples, edits and fine-tunes', async () => {
  await succeeds('convert run --to diffusers --out exported');
  await refuses('convert run --to diffusers --out exported', 'is not empty');
  await succeeds('convert exported --to langevin --out back.safetensors');
  for (const [model, out] of [
    ['run', 'a'],
    ['exported', 'b'],
    ['back.safetensors', 'c'],
  ]) {
    await succeeds(`sample ${model} --class light --n 2 --steps 1 --out ${out}.safetensors`);
  }
  expect([tensor('b.safetensors'), tensor('c.safetensors')]).toEqual([
    tensor('a.safetensors'),
    tensor('a.safetensors'),
  ]);
  await succeeds('edit exported --image a.safetensors --out edited.png');
  await succeeds('train --from exported --data data --config tiny.yaml --out tuned --steps 2');
  expect(rows('tuned')).toHaveLength(2);
});

import { expect, test } from 'vitest';
import { workspace } from './cli.js';

const { succeeds, refuses, tensor, rows } = workspace();

test('a run goes to diffusers and back, and the folder samples, edits and fine-tunes', async () => {
  await succeeds('train --data data --config tiny.yaml --out run');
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

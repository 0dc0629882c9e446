import { existsSync, truncateSync } from 'node:fs';
import { beforeAll, expect, test, vi } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, start, succeeds, refuses, tensor } = workspace();
const TRAIN = 'train --backend wasm --data data';
const TUNE = `${TRAIN} --config tune.yaml --from base --lora-rank 2 --weights int4`;

async function drawn(model, flags = '') {
  await succeeds(
    `sample ${model} --backend wasm --n 2 --steps 2 --out x.safetensors --overwrite ${flags}`.trim(),
  );
  return tensor('x.safetensors').values;
}

beforeAll(async () => {
  const training =
    'training: { batchSize: 2, steps: 4, previewEvery: 0, emaDecay: 0, warmupSteps: 0, learningRate: 0.003 }';
  write('tune.yaml', training);
  write(
    'dit.yaml',
    `model: { type: dit, backbone: { hiddenSize: 256, depth: 1, numHeads: 4, patchSize: 4 } }\n${training}`,
  );
  await succeeds(`${TRAIN} --config dit.yaml --out base`);
});

test('convert --weights writes a smaller checkpoint that draws what sample --weights does', async () => {
  await succeeds('convert base --to langevin --out float.safetensors');
  await succeeds('convert base --to langevin --weights int8 --out int8.safetensors');
  expect(read('int8.safetensors').length).toBeLessThan(0.7 * read('float.safetensors').length);
  const quantised = await drawn('base', '--weights int8');
  expect(await drawn('int8.safetensors')).toEqual(quantised);
  expect(await drawn('base')).not.toEqual(quantised);
});

test('a LoRA trains on quantised weights, resumes to the same bytes, and applies to them as a file', async () => {
  await succeeds(`${TUNE} --out whole`);
  write('tune.yaml', String(read('tune.yaml')).replace('steps: 4', 'steps: 4, checkpointEvery: 2'));
  await succeeds(`${TUNE} --out resumed`);
  write('resumed/checkpoint.safetensors', read('resumed/earlier.safetensors'));
  expect((await succeeds(`${TUNE} --out resumed --resume`)).stderr).toContain(
    'goes on from its own checkpoint',
  );
  const tuned = await drawn('whole');
  expect(await drawn('resumed')).toEqual(tuned);
  await succeeds('convert whole --to lora --out lora.safetensors');
  expect(await drawn('base', '--weights int4 --lora lora.safetensors')).toEqual(tuned);
  expect(await drawn('base', '--weights int4')).not.toEqual(tuned);
});

test('--weights is refused where nothing is frozen, or the output cannot hold it', async () => {
  await refuses(`${TRAIN} --from base --weights int8 --out x`, '--weights needs --from and --lora-rank');
  await refuses(`${TRAIN} --weights int8 --out base --resume`, 'cannot be resumed with --weights int8');
  await refuses('convert base --to diffusers --weights int8 --out x', 'only with --to langevin');
});

test('--weights quantises the layers again into which a LoRA run is merged', async () => {
  const quantised = (run) => String(read(`${run}/checkpoint.safetensors`)).match(/q4_0/g).length;
  await succeeds(`${TUNE} --out first`);
  await succeeds(`${TUNE.replace('--from base', '--from first')} --out second`);
  expect(quantised('second')).toBe(quantised('first'));
});

test('a LoRA run outlives the file that it began from', async () => {
  write('long.yaml', 'training: { batchSize: 2, steps: 40, previewEvery: 0 }');
  write('doomed.safetensors', read('base/checkpoint.safetensors'));
  const tune = `${TRAIN} --config long.yaml --lora-rank 2`;
  const run = start(`${tune} --from doomed.safetensors --out orphan`);
  await vi.waitUntil(() => existsSync(path('orphan/loss.svg')), { timeout: 60_000, interval: 5 });
  truncateSync(path('doomed.safetensors'), 100);
  expect(run.child.exitCode).toBe(null);
  const { code, stderr } = await run.ended;
  expect(code, stderr).toBe(0);
  await succeeds(`${tune} --from base --out undisturbed`);
  expect(await drawn('orphan')).toEqual(await drawn('undisturbed'));
});

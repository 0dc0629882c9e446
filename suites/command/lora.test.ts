import { renameSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, write, writeData, succeeds, refuses, tensor } = workspace();
const TUNE = 'train --from base --lora-rank 2 --config tune.yaml';

beforeAll(async () => {
  write('tune.yaml', 'training: { batchSize: 2, steps: 3, previewEvery: 0, learningRate: 0.05 }');
  await succeeds('train --data data --config tiny.yaml --out base');
});

test('a LoRA run stands alone, and its file gives the base the same pictures', async () => {
  await succeeds(`${TUNE} --data data --out run`);
  renameSync(path('base'), path('moved'));
  try {
    await succeeds('train --out run --resume --steps 4');
    await succeeds('convert run --to lora --out x.safetensors');
    await succeeds('sample run --n 2 --out run.safetensors');
  } finally {
    renameSync(path('moved'), path('base'));
  }
  await succeeds('sample base --n 2 --lora x.safetensors --out same.safetensors');
  await succeeds('sample base --n 2 --lora x.safetensors --lora-scale 0 --out none.safetensors');
  expect(tensor('x.safetensors', 'unet.conv_in.lora_A.weight').shape).toEqual([2, 1, 3, 3]);
  expect(tensor('same.safetensors')).toEqual(tensor('run.safetensors'));
  expect(tensor('none.safetensors')).not.toEqual(tensor('run.safetensors'));
  await succeeds(
    'sample base --n 2 --lora x.safetensors --lora x.safetensors --lora-scale 0 --lora-scale 1 --out second.safetensors',
  );
  expect(tensor('second.safetensors')).toEqual(tensor('run.safetensors'));
  await succeeds('sample base --n 1 --out one.png');
  await succeeds('invert base --lora x.safetensors --image one.png --steps 2 --out noise.safetensors');
  const back = 'sample base --noise noise.safetensors --out back.png';
  await refuses(back, 'inverted with --lora x.safetensors at scale 1');
  expect((await succeeds(`${back} --lora x.safetensors`)).stderr).not.toMatch('inverted with');
  await refuses('train --out run --resume --lora-rank 3', 'adapters of rank 2');
  await refuses('sample base --lora x.safetensors --out x.safetensors', 'would replace the LoRA file');
});

test('a new class trains the embeddings, which a LoRA file cannot hold', async () => {
  writeData('other');
  write('other/classes.txt', 'dark\nbright\n');
  expect((await succeeds(`${TUNE} --data other --out classes`)).stderr).toMatch(
    'class_embedding.weight trains too',
  );
  await refuses('convert classes --to lora --out y.safetensors', 'also trained class_embedding.weight');
});

test('a LoRA flag is refused without the flag that it needs', async () => {
  await refuses('train --data data --lora-rank 2 --out none', 'needs --from');
  await refuses('sample base --lora-scale 2 --out x.png', 'needs --lora');
  await refuses('sample base --lora a --lora b --lora-scale 2 --out x.png', 'one scale for each LoRA');
});

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers } from '@langevin/diffusers/node';
import { readWeightFile } from '@langevin/hub';
import { beforeAll, expect, test } from 'vitest';
import { reference, relativeError, UNET } from './reference.js';

const { folderOf, run, expected, noiseFile } = reference('weight_files.py');
const PUBLISHED = 'google/ddpm-cifar10-32';
const steps = 4;
let published: Awaited<ReturnType<typeof loadDiffusers>> | Error;

beforeAll(async () => {
  await useBackend(wasm());
  // Langevin goes first, so that on an empty cache the download is its own.
  published = await loadDiffusers(PUBLISHED).catch((error) => error);
  const job = { kind: 'published', id: PUBLISHED, steps, noise: noiseFile([32, 32, 3]) };
  run({
    state: { kind: 'state' },
    pipeline: { kind: 'pipeline', config: UNET },
    ...(!(published instanceof Error) && { published: job }),
  });
});

const open = (name) => readWeightFile(readFileSync(join(folderOf('state'), name)), name).tensors;
const contentsOf = (name) =>
  Object.fromEntries(
    [...open(name)].map(([key, { shape, read }]) => [
      key,
      [shape, Buffer.from(read().buffer).toString('base64')],
    ]),
  );

test.each(['zip', 'zip64', 'protocol4', 'legacy'])("%s.bin has PyTorch's values, bit for bit", (form) => {
  expect(contentsOf(`${form}.bin`)).toEqual(contentsOf('expected.safetensors'));
});

test('a whole module and a compressed zip are refused by name', () => {
  expect(() => open('module.bin')).toThrow('names "torch.nn.modules.linear.Linear"');
  expect(() => open('deflated.bin')).toThrow('is a compressed zip');
});

test('a pipeline in shards of .bin is the one in safetensors', async () => {
  const weightsOf = async (form) =>
    (await loadDiffusers(join(folderOf('pipeline'), form))).network.weights.flat.data();
  const shards = readdirSync(join(folderOf('pipeline'), 'bin/unet')).filter((name) => name.endsWith('.bin'));
  expect(shards.length).toBeGreaterThan(1);
  expect(await weightsOf('bin')).toEqual(await weightsOf('safetensors'));
});

test(`${PUBLISHED}, by name, draws what it does in diffusers`, async ({ skip }) => {
  if (published instanceof Error) {
    // Only a hub that is out of reach, by a check that is not the code under test, excuses a failure.
    const url = `${process.env.HF_ENDPOINT || 'https://huggingface.co'}/${PUBLISHED}/resolve/main/config.json`;
    const answer = await fetch(url, { signal: AbortSignal.timeout(20_000) }).catch(() => undefined);
    if (answer?.ok && !published.message.includes('HF_HUB_OFFLINE')) throw published;
    const notice = `NOT TESTED: ${PUBLISHED}, since the hub cannot be reached. ${published.message}`;
    process.stderr.write(`\n${'!'.repeat(100)}\n${notice}\n${'!'.repeat(100)}\n\n`);
    return skip(notice);
  }
  const images = await published.generate({ nSamples: 2, sampler: 'ddim', steps });
  expect(relativeError(images, expected('published', 'images'))).toBeLessThan(1e-3);
});

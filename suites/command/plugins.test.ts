// The command as a git install bundles it, with a plugin that has a copy of its own of every package.
import { execFileSync } from 'node:child_process';
import { cpSync, symlinkSync } from 'node:fs';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, write, writePairs, succeeds, refuses, tensor, rows } = workspace('bundled/bin/langevin.js');
const EXAMPLES = ['sampler', 'objective', 'op'].map((part) =>
  resolve(`examples/${part}-plugin/src/index.ts`),
);
const PLUGIN = `
${EXAMPLES.map((file) => `import ${JSON.stringify(file)};`).join('\n')}
import { registerCodec, registerConditioner } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';

// Whatever is drawn decodes to one shade, so a picture shows that this codec made it.
registerCodec({
  type: 'flat',
  schema: z.strictObject({ shade: z.number() }),
  build: ({ shade }) => ({
    latentShapeFor: (shape) => shape,
    encode: (samples) => samples,
    decode: (latents) => tf.fill(latents.shape, shade),
  }),
});
// It tells the network of nothing but a picture's mean, and takes another size than the files have.
registerConditioner({
  type: 'brightness',
  schema: z.strictObject({}),
  build: () => ({ takes: [4, 4, 1], makes: [1], encode: (images) => tf.mean(images, [1, 2]) }),
});`;

const run = (line) => succeeds(`${line} --backend wasm --plugin plugin.mjs`);
const drawn = async (line) => {
  await run(`sample ${line} --out x.safetensors`);
  return [...tensor('x.safetensors').values];
};
const losses = (folder) => rows(folder).map(({ loss }) => loss);
const config = (name, model, training = '') =>
  write(
    `${name}.yaml`,
    `model: { numInferenceSteps: 4, ${model} }
training: { batchSize: 4, steps: 4, learningRateSchedule: constant, warmupSteps: 0, previewEvery: 0, ${training} }`,
  );
const UNET = 'backbone: { hiddenDims: [4] }';

beforeAll(async () => {
  symlinkSync(resolve('node_modules'), path('node_modules'));
  for (const name of ['bin', 'package.json'])
    cpSync(`apps/cli/${name}`, path(`bundled/${name}`), { recursive: true });
  execFileSync(process.execPath, ['--import', 'tsx', 'scripts/bundle-cli.ts', path('bundled')]);
  await build({
    stdin: { contents: PLUGIN, resolveDir: resolve('.') },
    outfile: path('plugin.mjs'),
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: ['@tensorflow/*'],
  });
  config('plain', UNET);
  await run('train --data data --config plain.yaml --out plain');
});

test('a sampler is chosen by --sampler', async () => {
  expect(await drawn('plain --n 1 --sampler midpoint')).not.toEqual(
    await drawn('plain --n 1 --sampler ddim'),
  );
  await refuses('sample plain --sampler midpoint --out x.png --backend wasm', /midpoint.*plugin/);
});

test('an objective is chosen by training.objective, and the run resumes with it', async () => {
  config('consistent', UNET, 'objective: { type: consistency, levels: 4 }');
  await run('train --data data --config consistent.yaml --out whole');
  await run('train --data data --config consistent.yaml --out halves --steps 2');
  await refuses('train --out halves --resume --steps 4 --backend wasm', /consistency.*plugin/);
  await run('train --out halves --resume --steps 4');
  expect(losses('halves')).toEqual(losses('whole'));
  expect(losses('whole')).not.toEqual(losses('plain'));
});

test("a backbone trains through the gradient of the plugin's own op", async () => {
  config('snake', 'backbone: { type: snakenet, width: 4 }', 'weightDecay: 0');
  await run('train --data data --config snake.yaml --out snake');
  expect([...tensor('snake/checkpoint.safetensors', 'weights/network/frequency').values]).not.toContain(1);
});

test('a codec and a conditioner are chosen by their types', async () => {
  config('flat', `${UNET}, codec: { type: flat, shade: 0.25 }`);
  await run('train --data data --config flat.yaml --out flat');
  expect(new Set(await drawn('flat --n 1'))).toEqual(new Set([0.25]));

  await writePairs();
  config('lit', `${UNET}, conditions: { light: { type: brightness } }`);
  await run('train --data sharp --condition small --config lit.yaml --out lit');
  await succeeds(
    'preview --data sharp --condition small --config lit.yaml --plugin plugin.mjs --out seen.png',
  );
  expect(await drawn('lit --condition small/00000.png')).not.toEqual(
    await drawn('lit --condition small/00023.png'),
  );
});

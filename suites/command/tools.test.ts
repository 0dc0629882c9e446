import { mkdirSync } from 'node:fs';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DDPMModel, saveModel } from '@langevin/models';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, write, succeeds, refuses, tensor, rows } = workspace();

beforeAll(async () => {
  await succeeds('train --data data --config tiny.yaml --out run --steps 60');
  for (const [name, grey] of [
    ['<i>', 0],
    ['light', 255],
    ['mid', 51],
  ]) {
    mkdirSync(path(`photos/${name}`), { recursive: true });
    await sharp(Buffer.alloc(200, grey), { raw: { width: 20, height: 10, channels: 1 } }).toFile(
      path(`photos/${name}/a.png`),
    );
  }
  write('photos/mid/broken.png', 'not an image');
});

const YAML = 'model:\n  inputShape: [2, 2, 1]\ntraining:\n  learningRate: 1e-4\n';

test.concurrent.each([
  ['marked.yaml', `\uFEFF${YAML.replaceAll('\n', '\r\n')}`],
  ['wide.yaml', Buffer.from(`\uFEFF${YAML}`, 'utf16le')],
  ['swapped.json', Buffer.from('\uFEFF{\n\t"model": {"inputShape": [2, 2, 1]}\n}', 'utf16le').swap16()],
])('preview with %s gives the images in name order', async (name, contents) => {
  write(name, contents);
  const { stderr } = await succeeds(`preview --data photos --config ${name} --out ${name}.safetensors`);
  expect(stderr).toMatch(/Skipped photos.mid.broken.png.*\(1 skipped/);
  expect(tensor(`${name}.safetensors`)).toEqual({
    shape: [3, 2, 2, 1],
    values: Float32Array.from([-1, 1, -0.6].flatMap((grey) => [grey, grey, grey, grey])),
  });
});

test('--from starts from what a model has learnt, also under other classes and on less than a batch', async () => {
  await succeeds('train --from run --data data --config tiny.yaml --out tuned --steps 1');
  expect(rows('tuned')[0].loss).toBeLessThan(0.8 * rows('run')[0].loss);
  await succeeds('train --from run --data photos --out other --steps 2');
  await succeeds('sample other --class <i> --n 1 --out other.png');
});

test('distill writes a student that samples in few steps, and replaces no run', async () => {
  await succeeds('distill run --out student --to-steps 2 --steps-per-round 2');
  expect((await succeeds('sample student --n 1 --out student.png')).stderr).toContain('2/2');
  await refuses('distill run --out run', 'already holds a run');
});

test("eval prints figures under the default features or the user's, and draws the nearest images", async () => {
  const { stdout } = await succeeds('eval run --n 6 --out nearest.png');
  expect(JSON.parse(stdout)).toMatchObject({
    features: 'random-conv-128',
    samples: 6,
    real: 24,
    frechetDistance: expect.any(Number),
  });
  expect(await sharp(path('nearest.png')).metadata()).toMatchObject({ width: 40, height: 48 });
  write(
    'features.mjs',
    `import { createRequire } from 'node:module';
    const tf = createRequire(${JSON.stringify(import.meta.url)})('@tensorflow/tfjs-core');
    export default { name: 'blind', extract: (images) => tf.zeros([images.shape[0], 1]) };`,
  );
  expect(JSON.parse((await succeeds('eval run --n 6 --features features.mjs')).stdout)).toMatchObject({
    features: 'blind',
    frechetDistance: 0,
  });
});

test('an unconditional model gains classes and guidance, and its run resumes under a config that agrees', async () => {
  write(
    'plain.yaml',
    'model: { numClasses: 0, labelDropout: 0, backbone: { hiddenDims: [4] } }\ntraining: { previewEvery: 0 }',
  );
  write(
    'classes.yaml',
    'model: { numClasses: 2 }\ntraining: { previewEvery: 0, lossWeighting: min_snr, snrGamma: 3 }',
  );
  write('later.yaml', 'model: { type: ddpm }\ntraining: { lossWeighting: uniform }');
  await succeeds('train --data data --config plain.yaml --out plain --steps 1');
  await succeeds('train --data data --config classes.yaml --from ./plain --out classed --steps 1');
  await succeeds('train --config later.yaml --out classed --resume --steps 2');
  await succeeds('sample classed --class dark --guidance 3 --n 1 --steps 1 --out classed.png');
});

test("a model that would take all of its 1,000 timesteps draws a run's samples in 20 of DDIM", async () => {
  await useBackend(wasm({ threads: 1 }));
  write(
    'plain.safetensors',
    await saveModel(new DDPMModel({ inputShape: [8, 8, 1], backbone: { hiddenDims: [4] } })),
  );
  await succeeds('train --from plain.safetensors --data data --steps 1 --out published');
  await succeeds('sample published --sampler ddim --steps 20 --n 1 --out first.png');
  const firstImage = (name) =>
    sharp(path(name)).extract({ left: 0, top: 0, width: 8, height: 8 }).raw().toBuffer();
  expect(await firstImage('published/samples.png')).toEqual(await firstImage('first.png'));
});

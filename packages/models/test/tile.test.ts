import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { FAMILIES, largestGap, noiseOf, TINY } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const unet = (more) => ({ ...TINY, backbone: { ...TINY.backbone, ...more } });

/** Moves the first `by` rows and columns to the other side. */
const rolled = (x, by) =>
  [1, 2].reduce((h, axis) => tf.concat(tf.split(h, [by, h.shape[axis] - by], axis).reverse(), axis), x);

test.each([
  ['a UNet', unet()],
  ['a UNet that pads one side', unet({ downsamplePadding: 0 })],
  ['a UNet with patches and a pixel head', unet({ patchSize: 2, pixelHeadDim: 4 })],
  ['a latent model', FAMILIES.ldm],
])('in a tile of %s, rolling the noise rolls the picture', async (_, config) => {
  const model = createModel(config);
  const by = model.tileMultiple();
  const shape = [3 * by, 4 * by, 1];
  const noise = noiseOf([1, ...model.latentShapeFor(shape)]);
  const gap = async (tile) => {
    const draw = (start) => model.generate({ noise: start, shape, tile, sampler: 'ddim', steps: 2 });
    const moved = await draw(rolled(noise, (by * noise.shape[1]) / shape[0]));
    return largestGap(moved, rolled(await draw(noise), by));
  };
  expect(await gap(true)).toBeLessThan(1e-3);
  expect(await gap(false)).toBeGreaterThan(0.02);
});

test('what cannot wrap around is refused with the reason', async () => {
  const draw = (config, shape) => createModel(config).generate({ tile: true, shape });
  await expect(draw(FAMILIES.dit)).rejects.toThrow(/"dit" cannot tile/);
  await expect(draw(unet({ learnedPositions: true }))).rejects.toThrow(/learnedPositions/);
  await expect(draw(unet(), [8, 9, 1])).rejects.toThrow(/multiples of 2.* 9×8/);
  await expect(draw({ ...TINY, inputShape: [8, 1] })).rejects.toThrow(/model of images/);
});

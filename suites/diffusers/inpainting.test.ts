import { writeFileSync } from 'node:fs';
import { normalNoise, splitKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers } from '@langevin/diffusers/node';
import { writeSafetensors } from '@langevin/files';
import { inpaint, outpaint } from '@langevin/models';
import { sampleKeys } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { keyedOnInputs } from '../../packages/models/src/editing/input-keys.js';
import { reference, relativeError, VAE } from './reference.js';
import { BETAS, CLIP, SD_UNET, SDXL_UNET, SECOND_CLIP } from './tiny-configs.js';

const { folderOf, run, expected } = reference('inpainting.py');

const LEADING = { ...BETAS, steps_offset: 1, set_alpha_to_one: false };
const PROMPTS = ['A red cat!', 'two bears'];
const STEPS = 6;
const sd = (scheduler, settings, channels = 4) => ({
  family: 'sd',
  pipeline: 'StableDiffusionInpaintPipeline',
  unet: { ...SD_UNET, in_channels: channels, layers_per_block: 1 },
  vae: VAE,
  text: CLIP,
  scheduler: [`${scheduler}Scheduler`, settings],
});

const sdxl = (channels) => ({
  ...sd('EulerDiscrete', { ...BETAS, steps_offset: 1, timestep_spacing: 'leading' }),
  pipeline: 'StableDiffusionXLInpaintPipeline',
  unet: { ...SDXL_UNET, in_channels: channels, layers_per_block: 1 },
  text2: SECOND_CLIP,
  guidance: 5,
});
const flow = (make, pipeline, more) => ({ family: 'flow', make, pipeline, channels: 2, ...more });
const KLEIN = flow('klein', 'Flux2KleinInpaintPipeline', { index: { is_distilled: true }, guidance: 1 });

const CASES = {
  'DDIM at 0.5': { ...sd('DDIM', LEADING), strength: 0.5 },
  'DDIM at 1, whose steps land beside the grid': { ...sd('DDIM', BETAS), strength: 1 },
  'PNDM at 1': { ...sd('PNDM', { ...LEADING, skip_prk_steps: true }), strength: 1 },
  'Euler at 0.3': { ...sd('EulerDiscrete', BETAS), strength: 0.3 },
  'Euler ancestral at 0.7': { ...sd('EulerAncestralDiscrete', BETAS), strength: 0.7 },
  'Heun at 0.6': { ...sd('HeunDiscrete', BETAS), strength: 0.6 },
  'DPM++ 2M at 0.99': { ...sd('DPMSolverMultistep', BETAS), strength: 0.99 },
  'UniPC at 0.9': { ...sd('UniPCMultistep', BETAS), strength: 0.9 },
  'the inpainting UNet under DDIM at 0.5': { ...sd('DDIM', LEADING, 9), strength: 0.5 },
  'the inpainting UNet under Euler at 0.99': { ...sd('EulerDiscrete', BETAS, 9), strength: 0.99 },
  'SDXL at 0.6': { ...sdxl(4), strength: 0.6 },
  "SDXL's inpainting UNet at 0.99": { ...sdxl(9), strength: 0.99 },
  'klein at 0.6': { ...KLEIN, strength: 0.6 },
  "klein's base under guidance at 1": { ...KLEIN, index: {}, guidance: 4, strength: 1 },
  // Its own scale of guidance is 1 less than ours.
  'Z-Image at 0.4': flow('z-image', 'ZImageInpaintPipeline', {
    guidance: 1,
    call: { guidance_scale: 0 },
    strength: 0.4,
  }),
  'outpainting with the inpainting UNet': {
    ...sd('DDIM', LEADING, 9),
    strength: 0.7,
    margins: { left: 8, bottom: 4 },
  },
};

const padded = ({ top = 0, right = 0, bottom = 0, left = 0 }) => [
  [0, 0],
  [top, bottom],
  [left, right],
  [0, 0],
];
const pictures = () => tf.tanh(normalNoise(sampleKeys(5, 2), [16, 16, 3]));

/** What diffusers is given. The mask covers whole latents, since we free every latent that it touches. */
function canvasOf({ margins }) {
  if (!margins) return [pictures(), tf.pad(tf.ones([2, 8, 8, 1]), padded({ top: 4, bottom: 4, left: 8 }))];
  const mask = tf.pad(tf.zeros([2, 16, 16, 1]), padded(margins), 1);
  return [tf.mirrorPad(pictures(), padded(margins), 'symmetric'), mask];
}

async function jobOf(name, given) {
  const { strength, guidance, factor = 2, channels = 4 } = given;
  const [image, mask] = canvasOf(given);
  const own = sampleKeys(0, 2, 0, 'inpainting');
  const keys = strength < 1 ? await keyedOnInputs(own, tf.mul(image, mask)) : own;
  const [, height, width] = image.shape;
  const draws = Array.from({ length: STEPS + 1 }, (_, draw) =>
    normalNoise(
      keys.map((key) => (draw ? splitKey(key, draw) : key)),
      [height / factor, width / factor, channels],
    ),
  );
  const tensors = Object.entries({
    noise: given.family === 'flow' ? draws[0] : tf.stack(draws),
    image,
    mask_image: mask,
  }).map(([key, tensor]) => [key, { shape: tensor.shape, values: tensor.dataSync() }]);
  const inputs = `${folderOf(name)}.safetensors`;
  writeFileSync(inputs, writeSafetensors(Object.fromEntries(tensors)));
  const call = { prompt: PROMPTS, num_inference_steps: STEPS, guidance_scale: guidance, strength };
  return { ...given, inputs, call: { ...call, height, width, ...given.call } };
}

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  const jobs = {};
  for (const [name, given] of Object.entries(CASES)) jobs[name] = await jobOf(name, given);
  run(jobs);
});

test.each(Object.entries(CASES))('%s paints what diffusers does', async (name, given) => {
  const { strength, margins, guidance } = given;
  const model = await loadDiffusers(folderOf(name));
  const [[image, mask], inner] = [canvasOf(given), pictures()];
  const options = { prompts: PROMPTS, steps: STEPS, strength, guidance };
  const ours = await (margins
    ? outpaint(model, inner, margins, options)
    : inpaint(model, image, mask, options));
  // We give back the kept pixels, which diffusers draws anew.
  const wanted = tf.add(tf.mul(mask, expected(name, 'images')), tf.mul(tf.sub(1, mask), image));
  expect(relativeError(image, wanted)).toBeGreaterThan(0.1);
  expect(relativeError(ours, wanted)).toBeLessThan(1e-3);
  model.dispose();
});

import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { normalNoise, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import * as browser from '@langevin/diffusers';
import { loadControlNet, loadDiffusers } from '@langevin/diffusers/node';
import { writeSafetensors } from '@langevin/files';
import { createModel, imageToImage, inpaint } from '@langevin/models';
import { sampleKeys } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { keyedOnInputs } from '../../packages/models/src/editing/input-keys.js';
import { AMPLE, inRoom } from '../../packages/models/test/room.js';
import { reference, relativeError, VAE } from './reference.js';
import { BETAS, CLIP, SD_DOWN, SD_UNET, SDXL_DOWN, SDXL_UNET, SECOND_CLIP } from './tiny-configs.js';

const { folderOf, run, expected } = reference('controlnet.py');

const PROMPTS = ['A red cat!', 'a dog'];
const SD = {
  unet: SD_UNET,
  vae: VAE,
  text: CLIP,
  scheduler: ['DDIMScheduler', { ...BETAS, steps_offset: 1, clip_sample: false, set_alpha_to_one: false }],
};
const controlnet = (keys) => ({ controlnet: { ...keys, conditioning_embedding_out_channels: [4, 6] } });
const NETWORKS = {
  sd: SD,
  painter: { ...SD, pipeline: 'StableDiffusionInpaintPipeline', unet: { ...SD.unet, in_channels: 9 } },
  xl: {
    ...SD,
    pipeline: 'StableDiffusionXLPipeline',
    unet: SDXL_UNET,
    text2: SECOND_CLIP,
    scheduler: ['EulerDiscreteScheduler', { ...BETAS, steps_offset: 1, timestep_spacing: 'leading' }],
  },
  edges: controlnet(SD_DOWN),
  bgr: controlnet({ ...SD_DOWN, controlnet_conditioning_channel_order: 'bgr', num_attention_heads: 4 }),
  pooling: controlnet({ ...SD_DOWN, global_pool_conditions: true }),
  xlEdges: controlnet(SDXL_DOWN),
  xlSmall: controlnet({
    ...SDXL_DOWN,
    down_block_types: ['DownBlock2D', 'DownBlock2D'],
    mid_block_type: 'UNetMidBlock2D',
  }),
  shallow: controlnet({ ...SD_DOWN, layers_per_block: 1 }),
};

const [EDIT, INPAINT] = [{ stream: 'image-to-image' }, { stream: 'inpainting' }];
/** Each control is a ControlNet's name, and then its scale and its range. */
const CASES = {
  'one ControlNet': { controls: [['edges']] },
  'two, each with a scale and a range': {
    controls: [
      ['edges', 0.7, [0, 0.5]],
      ['bgr', 1.3, [0.25, 0.8]],
    ],
  },
  'one that pools': { controls: [['pooling', 2]] },
  'an edit': { ...EDIT, controls: [['edges', 0.8, [0, 0.5]]] },
  inpainting: { ...INPAINT, controls: [['edges']] },
  'the inpainting UNet': { ...INPAINT, from: 'painter', controls: [['edges', 0.5]] },
  SDXL: {
    from: 'xl',
    controls: [
      ['xlEdges', 0.5],
      ['xlSmall', 1, [0, 0.75]],
    ],
  },
  'an edit with SDXL': { ...EDIT, from: 'xl', controls: [['xlEdges']] },
  'inpainting with SDXL': { ...INPAINT, from: 'xl', controls: [['xlSmall']] },
  'a tile': { tile: true, controls: [] },
  'a tile of SDXL with a ControlNet': { tile: true, from: 'xl', controls: [['xlEdges']] },
  'an edited tile': { ...EDIT, tile: true, controls: [] },
  'a tile of the inpainting UNet': { ...INPAINT, tile: true, from: 'painter', controls: [] },
};

const pictures = (seed) => tf.tidy(() => tf.tanh(normalNoise(sampleKeys(seed, 2), [16, 16, 3])));
const masks = () =>
  tf.tidy(() =>
    tf.pad(tf.ones([2, 8, 6, 1]), [
      [0, 0],
      [2, 6],
      [4, 6],
      [0, 0],
    ]),
  );
const OPTIONS = { prompts: PROMPTS, steps: 4, guidance: 5 };

function written(name, tensors) {
  const path = `${folderOf(name)}.safetensors`;
  const entries = Object.entries(tensors).map(([key, tensor]) => [
    key,
    { shape: tensor.shape, values: tensor.dataSync() },
  ]);
  writeFileSync(path, writeSafetensors(Object.fromEntries(entries)));
  return path;
}

async function jobOf(name, { from = 'sd', controls, stream, tile }) {
  const own = sampleKeys(0, 2, 0, stream);
  const keys = stream === EDIT.stream ? await keyedOnInputs(own, pictures(5)) : own;
  const each = (of) => (controls.length > 1 ? controls.map(of) : of(controls[0]));
  const task = { [EDIT.stream]: 'Img2Img', [INPAINT.stream]: 'Inpaint' }[stream] ?? '';
  return {
    from: folderOf(from),
    class: `StableDiffusion${from === 'xl' ? 'XL' : ''}${controls.length > 0 ? 'ControlNet' : ''}${task}Pipeline`,
    controlnets: controls.map(([network]) => folderOf(network)),
    pictures: written('controls', { first: pictures(10), second: pictures(11) }),
    stream,
    tile,
    inputs: written(name, {
      noise: tf.stack(Array(2).fill(normalNoise(keys, [8, 8, 4]))),
      ...(stream && { image: pictures(5) }),
      ...(stream === INPAINT.stream && { mask_image: masks() }),
    }),
    call: {
      prompt: PROMPTS,
      num_inference_steps: OPTIONS.steps,
      guidance_scale: OPTIONS.guidance,
      ...(stream && { strength: stream === EDIT.stream ? 0.5 : 1 }),
      ...(controls.length > 0 && {
        controlnet_conditioning_scale: each(([, scale = 1]) => scale),
        control_guidance_start: each(([, , range = [0, 1]]) => range[0]),
        control_guidance_end: each(([, , range = [0, 1]]) => range[1]),
      }),
    },
  };
}

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  const jobs = { ...NETWORKS };
  for (const [name, given] of Object.entries(CASES)) jobs[name] = await jobOf(name, given);
  run(jobs);
});

test.each(Object.entries(CASES))(
  '%s draws what diffusers does',
  async (name, { from = 'sd', controls, stream, tile }) => {
    const before = tf.memory().numTensors;
    const model = await loadDiffusers(folderOf(from));
    const networks = await Promise.all(controls.map(([network]) => loadControlNet(folderOf(network))));
    const [images, mask, ...guides] = [pictures(5), masks(), pictures(10), pictures(11)];
    const draw = (options) =>
      ({
        [INPAINT.stream]: () => inpaint(model, images, mask, options),
        [EDIT.stream]: () => imageToImage(model, images, options),
      })[stream]?.() ?? model.generate(options);
    const steered = controls.map(([, scale, range], index) =>
      networks[index].control(guides[index], { scale, range }),
    );
    // One sample at a time, so that each must find its own picture.
    const drawn = await draw({ ...OPTIONS, tile, controls: steered, batchSize: tile ? 2 : 1 });
    const plain = await draw(OPTIONS);
    tf.tidy(() => {
      const theirs = expected(name, 'images');
      // We give back the kept pixels, which diffusers draws anew.
      const wanted =
        stream === INPAINT.stream ? tf.add(tf.mul(mask, theirs), tf.mul(tf.sub(1, mask), images)) : theirs;
      expect(relativeError(drawn, wanted)).toBeLessThan(1e-3);
      expect(relativeError(plain, wanted)).toBeGreaterThan(1e-2);
    });
    for (const each of [model, ...networks, images, mask, ...guides, drawn, plain]) each.dispose();
    expect(tf.memory().numTensors).toBe(before);
  },
);

test.each([
  ['sd', 'edges'],
  ['xl', 'xlEdges'],
  ['xl', 'xlSmall'],
])('for %s, %s draws the same from one file in either names, and from bytes', async (from, name) => {
  const model = await loadDiffusers(folderOf(from));
  const folder = folderOf(name);
  const inMemory = new Map(readdirSync(folder).map((file) => [file, readFileSync(join(folder, file))]));
  const draw = (network) =>
    model.generate({ ...OPTIONS, steps: 1, controls: [network.control(pictures(10))] });
  const wanted = await draw(await loadControlNet(folder));
  for (const network of [
    await loadControlNet(join(folder, 'diffusion_pytorch_model.safetensors')),
    await loadControlNet(join(folder, 'original.safetensors')),
    await browser.loadControlNet(inMemory),
    await browser.loadControlNet(inMemory.get('original.safetensors')),
  ])
    expect(relativeError(await draw(network), wanted)).toBeLessThan(1e-6);
});

test('the pictures give the size and the count, unless the call does', async () => {
  const [model, network] = [await loadDiffusers(folderOf('sd')), await loadControlNet(folderOf('edges'))];
  const ramp = (width) =>
    tf.tile(tf.reshape(tf.linspace(1 / width - 1, 1 - 1 / width, width), [1, 1, width, 1]), [3, 12, 1, 3]);
  const draw = (images, options) =>
    model.generate({ prompts: 'a cat', steps: 1, controls: [network.control(images)], ...options });
  const own = await draw(ramp(20));
  expect(own.shape).toEqual([3, 12, 20, 3]);
  expect(relativeError(await draw(ramp(60), { shape: [12, 20, 3] }), own)).toBeLessThan(0.05);
  expect((await draw(ramp(21), { nSamples: 1 })).shape).toEqual([1, 12, 20, 3]);
});

test('the estimate of memory counts a ControlNet, and stays under the real peak', async () => {
  const [model, network] = [await loadDiffusers(folderOf('sd')), await loadControlNet(folderOf('edges'))];
  const controls = [network.control(pictures(1))];
  const draw = (more) =>
    model.generate({ prompts: 'a', nSamples: 1, steps: 1, guidance: 1, shape: [64, 64, 3], ...more });
  const need = async (more) => {
    const { result } = await inRoom(100_000, () => draw(more).catch((error) => error));
    return Number(/needs at least ([\d.]+) MB/.exec(result.message)[1]) * 2 ** 20;
  };
  const estimate = await need({ controls });
  expect(estimate).toBeGreaterThan(await need({}));
  expect(estimate).toBeLessThan((await inRoom(AMPLE, () => draw({ controls }))).peak);
});

test('what does not fit is refused with its cause', async () => {
  const [model, network] = [await loadDiffusers(folderOf('sd')), await loadControlNet(folderOf('edges'))];
  const draw = async (name, on = model) =>
    on.generate({ controls: [(await loadControlNet(folderOf(name))).control(pictures(1))], prompts: 'a' });
  await expect(draw('xlEdges')).rejects.toThrow(/28 as the text's width, where the model has 12/);
  await expect(draw('xlSmall')).rejects.toThrow(/SDXL's pooled text/);
  await expect(draw('shallow')).rejects.toThrow(/1 as the blocks in a level/);
  await expect(draw('edges', createModel({ inputShape: [8, 8, 3] }))).rejects.toThrow(/of another kind/);
  expect(() => network.control(pictures(1), { range: [0.5, 0.2] })).toThrow(/start must come before/);
  expect(() => network.control(tf.zeros([1, 16, 16, 1]))).toThrow(/control pictures/);
  await expect(model.generate({ prompts: 'a', controls: [network] })).rejects.toThrow(/control\(images\)/);

  await expect(loadControlNet(folderOf('sd'))).rejects.toThrow(/is not a ControlNet's folder/);
  await expect(loadControlNet(join(folderOf('sd'), 'unet'))).rejects.toThrow(/UNet2DConditionModel/);
  await expect(
    loadControlNet(join(folderOf('sd'), 'unet/diffusion_pytorch_model.safetensors')),
  ).rejects.toThrow(/is not a ControlNet/);
  await expect(
    loadControlNet(written('adapter', { 'adapter.body.0.weight': tf.zeros([1]) })),
  ).rejects.toThrow(/T2I-Adapter/);
  const config = join(folderOf('changed'), 'config.json');
  for (const [keys, message] of [
    [{ num_control_type: 6 }, /union/],
    [{ class_embed_type: 'timestep' }, /class_embed_type/],
  ]) {
    cpSync(folderOf('edges'), folderOf('changed'), { recursive: true });
    writeFileSync(config, JSON.stringify({ ...JSON.parse(readFileSync(config, 'utf8')), ...keys }));
    await expect(loadControlNet(folderOf('changed'))).rejects.toThrow(message);
  }

  const lines = [];
  setWarningHandler((line) => lines.push(line));
  onTestFinished(() => setWarningHandler());
  await model.generate({
    prompts: 'a',
    steps: 2,
    controls: [network.control(pictures(1), { range: [0.2, 0.8] })],
  });
  expect(lines).toEqual([expect.stringMatching(/no effect, since none of the 2 steps/)]);
});

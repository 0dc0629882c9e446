import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { normalNoise, splitKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import { toLora } from '@langevin/diffusers';
import { loadAutoencoder, loadDiffusers, loadLoraFile, loadTextualInversion } from '@langevin/diffusers/node';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { imageToImage, inpaint, interpolate, saveModel } from '@langevin/models';
import { sampleKeys } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import sharp from 'sharp';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { keyedOnInputs } from '../../packages/models/src/editing/input-keys.js';
import { reference, relativeError, VAE } from './reference.js';
import { BETAS, CLIP, SD_UNET, SDXL_UNET, SECOND_CLIP } from './tiny-configs.js';

const { folderOf, run, expected } = reference('stable_diffusion.py');

const LEADING = { ...BETAS, steps_offset: 1, set_alpha_to_one: false };
const PROMPTS = ['A red cat!', 'zwei Bären, 12 of them, and more words than the encoder reads'];
const TAESD = {
  encoder_block_out_channels: [8, 8],
  decoder_block_out_channels: [8, 8],
  num_encoder_blocks: [1, 2],
  num_decoder_blocks: [2, 1],
};
const BASE = {
  unet: SD_UNET,
  vae: VAE,
  text: CLIP,
  scheduler: ['PNDMScheduler', { ...LEADING, skip_prk_steps: true }],
};
const VERSION_2 = {
  unet: { attention_head_dim: [1, 4], use_linear_projection: true, upcast_attention: true },
  text: { hidden_act: 'gelu' },
  pad: '!',
};
const V = { prediction_type: 'v_prediction' };
const PEFT = { r: 4, lora_alpha: 12 };
const SCHEDULER = 'scheduler/scheduler_config.json';
const LEFTOVERS = {
  algorithm_type: 'deis',
  solver_type: 'logrho',
  solver_order: 3,
  lambda_min_clipped: -5,
  variance_type: 'learned_range',
  use_lu_lambdas: true,
};
const TALL = { options: { shape: [40, 24, 3] }, call: { height: 40, width: 24 }, latent: [20, 12, 4] };
const checked = (flagged, settings) => ({
  flagged,
  safetyChecker: { processor: { size: 14, crop_size: 12 }, ...settings },
});

const SDXL = {
  pipeline: 'StableDiffusionXLPipeline',
  unet: { ...SDXL_UNET, layers_per_block: 1 },
  text: { num_hidden_layers: 3 },
  text2: { ...SECOND_CLIP, num_hidden_layers: 4 },
  vae: { scaling_factor: 0.13025 },
  scheduler: ['EulerDiscreteScheduler', { ...BETAS, steps_offset: 1, timestep_spacing: 'leading' }],
};
const TRAILING = { ...BETAS, timestep_spacing: 'trailing' };
const inversion = (file, word) => ({
  writeInversion: [file, word],
  options: { prompts: [`a ${word} cat`, word], negativePrompts: [`${word}, red`, ''] },
  call: { prompt: [`a ${word} cat`, word], negative_prompt: [`${word}, red`, ''] },
});
const skipping = (ours, theirs) => ({
  options: { prompts: ['a cat', 'a cat'], negativePrompts: 'red', clipSkip: ours },
  call: { clip_skip: theirs },
  windows: [[['a cat', []]], [['red', []]]],
});
/** A window of these encoders holds 18 tokens, and each word here is one. */
const WEIGHTED = {
  options: {
    prompts: Array(2).fill(`a (red:1.4) ((cat)) [a] ${'cat '.repeat(10)}, a a (a red:0.5) \\(cat`),
    negativePrompts: 'a BREAK (red cat',
    weightedPrompts: true,
  },
  windows: [
    [
      [`a red cat a ${'cat '.repeat(10)},`, [1, 1.4, 1.21, 1 / 1.1]],
      ['a a a red (cat', [1, 1, 0.5, 0.5]],
    ],
    [
      ['a', []],
      ['red cat', [1.1, 1.1]],
    ],
  ],
};

/** `options` are ours. `call` has what diffusers is told beyond the same prompts, steps and guidance. */
const CASES = {
  'version 1': {},
  'negative prompts, in float16': {
    options: { negativePrompts: ['blurry', ''] },
    call: { negative_prompt: ['blurry', ''] },
    dtype: 'float16',
    variant: 'fp16',
  },
  'an odd latent size': {
    options: { shape: [40, 24, 3] },
    call: { height: 40, width: 24 },
    vae: {
      block_out_channels: [8, 8, 8, 8],
      down_block_types: Array(4).fill('DownEncoderBlock2D'),
      up_block_types: Array(4).fill('UpDecoderBlock2D'),
    },
    latent: [5, 3, 4],
  },
  'version 2': { ...VERSION_2, scheduler: ['DDIMScheduler', { ...BETAS, ...V }] },
  'PNDM on v': { ...VERSION_2, scheduler: ['PNDMScheduler', { ...LEADING, ...V, skip_prk_steps: true }] },
  'PNDM in one step': { options: { steps: 1 } },
  'PNDM from Runge–Kutta': { scheduler: ['PNDMScheduler', LEADING], options: { steps: 7 } },
  'Euler ancestral': { scheduler: ['EulerAncestralDiscreteScheduler', BETAS] },
  'Euler ancestral, leading, on v': {
    scheduler: ['EulerAncestralDiscreteScheduler', { ...BETAS, ...V, timestep_spacing: 'leading' }],
  },
  'SD-Turbo': {
    ...VERSION_2,
    scheduler: ['EulerDiscreteScheduler', { ...BETAS, timestep_spacing: 'trailing' }],
    options: { steps: 1, guidance: 0 },
  },
  LCM: {
    pipeline: 'LatentConsistencyModelPipeline',
    unet: { time_cond_proj_dim: 16 },
    scheduler: ['LCMScheduler', {}],
    options: { steps: undefined },
  },
  'the LCM sampler under plain guidance': {
    scheduler: ['LCMScheduler', { original_inference_steps: 20, timestep_scaling: 0.002 }],
    options: { steps: 3, guidance: 1.5 },
  },
  'a block-pruned model': { unet: { layers_per_block: 1, mid_block_type: null } },
  'a textual inversion of three vectors': {
    inversion: '<toy>',
    options: { prompts: ['a <toy> cat', '<toy><toy>_1'], negativePrompts: ['<toy>', ''] },
    call: { prompt: ['a <toy> cat', '<toy><toy>_1'], negative_prompt: ['<toy>', ''] },
  },
  'TAESD as the decoder': { decoder: TAESD },
  'a LoRA of diffusers': { writeLora: 'diffusers', scale: 0.7 },
  'a LoRA of kohya': { writeLora: 'kohya', scale: 1 },
  'a LoRA with lora_te1_': { writeLora: 'te1', scale: 1 },
  "peft's folders": {
    writePeft: {
      unet: {
        ...PEFT,
        target_modules: ['to_q', 'to_v', 'conv1'],
        rank_pattern: { to_v: 2 },
        use_rslora: true,
      },
      text_encoder: { ...PEFT, target_modules: ['q_proj', 'fc1'], alpha_pattern: { fc1: 2 } },
    },
    lora: 'peft',
  },
  "peft's .bin": {
    writePeft: { unet: { ...PEFT, target_modules: ['to_q', 'to_v'], alpha_pattern: { 'attn1.to_v': 1 } } },
    lora: 'peft/unet/adapter_model.bin',
  },
  "peft's folder for the text encoder": {
    writePeft: { text_encoder: { ...PEFT, target_modules: ['v_proj'] } },
    lora: 'peft/text_encoder',
  },
  'Euler with keys left over': {
    scheduler: ['EulerDiscreteScheduler', BETAS],
    leftovers: {
      [SCHEDULER]: LEFTOVERS,
      'unet/config.json': { custom: 1, addition_time_embed_dim: 8, mid_block_only_cross_attention: true },
      'vae/config.json': { latents_mean: [1, 1, 1, 1] },
    },
  },
  'LCM with keys left over': { scheduler: ['LCMScheduler', {}], leftovers: { [SCHEDULER]: LEFTOVERS } },
  'PNDM with keys left over': {
    leftovers: { [SCHEDULER]: { ...LEFTOVERS, rescale_betas_zero_snr: true, use_beta_sigmas: true } },
  },
  "DPM-Solver with DEIS's keys": {
    scheduler: ['DPMSolverMultistepScheduler', BETAS],
    leftovers: {
      [SCHEDULER]: { algorithm_type: 'deis', solver_type: 'logrho', final_sigmas_type: 'sigma_min' },
    },
  },
  'sigmoid betas': { scheduler: ['DDPMScheduler', { beta_schedule: 'sigmoid' }] },
  'a safety checker that flags by a hair': checked([false, true], { score: 0.001 }),
  'a safety checker that passes by a hair': checked([false, false], { score: 0 }),
  'a safety checker with special care': checked([false, true], { score: -0.009, specialCare: true }),
  'a safety checker on a tall image': { ...TALL, ...checked([false, true], { score: 0.001 }) },
  'a safety checker that passes a tall image': { ...TALL, ...checked([false, false], { score: 0 }) },
  'a safety checker in an edit': {
    pipeline: 'StableDiffusionImg2ImgPipeline',
    scheduler: ['DDIMScheduler', LEADING],
    stream: 'image-to-image',
    ...checked([false, true], { score: 0.001 }),
  },
  'image to image': {
    pipeline: 'StableDiffusionImg2ImgPipeline',
    scheduler: ['DDIMScheduler', LEADING],
    stream: 'image-to-image',
  },
  'image to image on TAESD': {
    pipeline: 'StableDiffusionImg2ImgPipeline',
    scheduler: ['DDIMScheduler', LEADING],
    vaeClass: 'AutoencoderTiny',
    stream: 'image-to-image',
  },
  'the inpainting UNet': {
    pipeline: 'StableDiffusionInpaintPipeline',
    unet: { in_channels: 9 },
    stream: 'inpainting',
  },
  'clip skip': skipping(2, 1),
  'weighted prompts': WEIGHTED,
  "diffusers' textual inversion": inversion('learned_embeds.bin', '<toy>'),
  "the web UI's textual inversion": inversion('toy.pt', 'toy'),
  "the web UI's textual inversion as safetensors": inversion('toy.safetensors', 'toy'),
  SDXL,
  'SDXL, tall, with negative prompts': {
    ...SDXL,
    ...TALL,
    options: { ...TALL.options, negativePrompts: ['blurry!', ''] },
    call: { ...TALL.call, negative_prompt: ['blurry!', ''] },
  },
  'SDXL that encodes the empty prompt': { ...SDXL, index: { force_zeros_for_empty_prompt: false } },
  'sdxl-turbo': {
    ...SDXL,
    scheduler: ['EulerAncestralDiscreteScheduler', TRAILING],
    options: { steps: undefined },
    call: { num_inference_steps: 4, guidance_scale: 0 },
  },
  'sdxl-lightning-2step': {
    ...SDXL,
    scheduler: ['EulerDiscreteScheduler', TRAILING],
    options: { steps: undefined },
    call: { num_inference_steps: 2, guidance_scale: 0 },
  },
  'SDXL on v with zero terminal SNR': {
    ...SDXL,
    scheduler: ['EulerDiscreteScheduler', { ...TRAILING, ...V, rescale_betas_zero_snr: true }],
  },
  'SDXL, pruned': { ...SDXL, unet: { ...SDXL.unet, mid_block_type: 'UNetMidBlock2D' } },
  'SDXL in an edit': { ...SDXL, pipeline: 'StableDiffusionXLImg2ImgPipeline', stream: 'image-to-image' },
  "SDXL's inpainting UNet": {
    ...SDXL,
    pipeline: 'StableDiffusionXLInpaintPipeline',
    unet: { ...SDXL.unet, in_channels: 9 },
    stream: 'inpainting',
    call: { strength: 1 },
  },
  'SDXL with clip skip': { ...SDXL, ...skipping(3, 1) },
  'SDXL with weighted prompts': { ...SDXL, ...WEIGHTED },
  'SDXL with a textual inversion': {
    ...SDXL,
    ...inversion('toy.safetensors', 'toy'),
    text2: { ...SDXL.text2, eos_token_id: 517 },
  },
};

const pictures = () => tf.tanh(normalNoise(sampleKeys(5, 2), [16, 16, 3]));
const masks = () =>
  tf.pad(tf.ones([2, 7, 6, 1]), [
    [0, 0],
    [3, 6],
    [5, 5],
    [0, 0],
  ]);
const optionsOf = ({ options }) => ({ prompts: PROMPTS, steps: 6, ...options });

/** Writes the noise that seed 0 draws, and an edit's images, for diffusers to use. */
async function inputsOf(name, { latent = [8, 8, 4], stream }) {
  const own = sampleKeys(0, 2, 0, stream);
  const keys = stream === 'image-to-image' ? await keyedOnInputs(own, pictures()) : own;
  const draws = [0, 1, 2, 3, 4, 5, 6].map((draw) =>
    normalNoise(
      keys.map((key) => (draw ? splitKey(key, draw) : key)),
      latent,
    ),
  );
  const tensors = {
    noise: tf.stack(draws),
    ...(stream && { image: pictures() }),
    ...(stream === 'inpainting' && { mask_image: masks() }),
  };
  const path = `${folderOf(name)}.safetensors`;
  const entries = Object.entries(tensors).map(([key, tensor]) => [
    key,
    { shape: tensor.shape, values: tensor.dataSync() },
  ]);
  writeFileSync(path, writeSafetensors(Object.fromEntries(entries)));
  return path;
}

async function jobOf(name, given) {
  const { steps, guidance } = optionsOf(given);
  const call = {
    prompt: PROMPTS,
    num_inference_steps: steps,
    guidance_scale: guidance,
    ...(given.stream === 'image-to-image' && { strength: 0.5 }),
    ...(given.scale && { cross_attention_kwargs: { scale: given.scale } }),
    ...given.call,
  };
  const parts = ['unet', 'vae', 'text'].map((part) => [part, { ...BASE[part], ...given[part] }]);
  return {
    ...BASE,
    ...given,
    ...Object.fromEntries(parts),
    ...(given.vaeClass && { vae: TAESD }),
    call,
    inputs: await inputsOf(name, given),
  };
}

function warnings() {
  const lines = [];
  setWarningHandler((line) => lines.push(line));
  onTestFinished(() => setWarningHandler());
  return lines;
}

const langevin = (...words) =>
  execFileSync('node', ['apps/cli/bin/langevin.js', ...words], { stdio: 'pipe', encoding: 'utf8' });

function imagesIn(path) {
  const { shape, read } = readSafetensors(readFileSync(path)).tensors.get('images');
  return tf.tensor(read(), shape);
}

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  const jobs = {};
  for (const [name, given] of Object.entries(CASES)) jobs[name] = await jobOf(name, given);
  run(jobs);
});

test.each(Object.entries(CASES))('%s draws what diffusers does', async (name, given) => {
  warnings();
  const before = tf.memory().numTensors;
  const model = await loadDiffusers(folderOf(name));
  const { lora = given.writeLora && 'lora.safetensors', scale, flagged = [false, false] } = given;
  if (lora) await loadLoraFile(model, join(folderOf(name), lora), { scale });
  const decoder = given.decoder && (await loadAutoencoder(join(folderOf(name), 'decoder')));
  const [file] = given.writeInversion ?? [];
  const textualInversions = file && [await loadTextualInversion(join(folderOf(name), file))];
  const options = { ...optionsOf(given), decoder, textualInversions };
  const [images, mask] = tf.tidy(() => [pictures(), masks()]);
  const draw = {
    inpainting: () => inpaint(model, images, mask, options),
    'image-to-image': () => imageToImage(model, images, options),
  };
  const drawn = await (draw[given.stream]?.() ?? model.generate(options));
  tf.tidy(() => {
    const theirs = expected(name, 'images');
    // We give back the kept pixels, which diffusers draws anew.
    const wanted =
      given.stream === 'inpainting' ? tf.add(tf.mul(mask, theirs), tf.mul(tf.sub(1, mask), images)) : theirs;
    expect(
      tf
        .max(theirs, [1, 2, 3])
        .arraySync()
        .map((most) => most === -1),
    ).toEqual(flagged);
    expect(tf.moments(theirs).variance.arraySync()).toBeGreaterThan(1e-3);
    expect(relativeError(drawn, wanted)).toBeLessThan(1e-3);
  });
  for (const each of [model, decoder, images, mask, drawn]) each?.dispose();
  expect(tf.memory().numTensors).toBe(before);
});

test('the prompts decide the pictures, and a batch does not', async () => {
  const said = warnings();
  const model = await loadDiffusers(folderOf('version 1'));
  const theirs = expected('version 1', 'images');
  expect(relativeError(await model.generate({ ...optionsOf({}), batchSize: 1 }), theirs)).toBeLessThan(1e-3);
  expect(
    relativeError(await model.generate({ steps: 6, prompts: PROMPTS.toReversed() }), theirs),
  ).toBeGreaterThan(1e-2);
  const { sequence } = await model.textEncoder.encode(PROMPTS, { tokens: 20 });
  expect(relativeError(await model.generate({ steps: 6, condition: { sequence } }), theirs)).toBeLessThan(
    1e-3,
  );
  const frames = await interpolate(model, pictures(), theirs, {
    prompts: PROMPTS,
    frames: 2,
    steps: 2,
    iterations: 1,
  });
  expect(frames.shape).toEqual([4, 16, 16, 3]);
  await model.generate({ prompts: 'a', negativePrompts: 'b', guidance: 1, steps: 1 });
  expect(said).toEqual([
    expect.stringMatching(/reads only the first 20/),
    expect.stringMatching(/negative prompt has no effect/),
  ]);
  await expect(model.generate()).rejects.toThrow(/needs prompts/);
  await expect(model.generate({ prompts: 'a', shape: [15, 16, 3] })).rejects.toThrow(/multiples of 2/);
  const painter = await loadDiffusers(folderOf('the inpainting UNet'));
  await expect(painter.generate({ prompts: 'a' })).rejects.toThrow(/Use inpaint/);
});

test.each(['version 1', 'SDXL'])(
  'in %s, a weighted prompt draws what it draws alone, and a plain one as without weights',
  async (name) => {
    const said = warnings();
    const model = await loadDiffusers(folderOf(name));
    const draw = (prompts, more) => model.generate({ prompts, steps: 2, ...more });
    const long = `(red:1.3) ${'cat!! '.repeat(20)}`;
    const both = await draw(['a cat', long], { weightedPrompts: true });
    expect(said).toEqual([]);
    expect(relativeError(tf.slice(both, 0, 1), await draw('a cat'))).toBeLessThan(1e-5);
    const longer = await draw(['a cat', `${long} red`], { weightedPrompts: true });
    expect(relativeError(longer, both)).toBeGreaterThan(1e-4);
    await draw(long);
    expect(said).toEqual([
      expect.stringMatching(/With --weighted-prompts/),
      expect.stringMatching(/seems to have weights/),
    ]);
  },
);

test('SDXL keeps both encoders in a checkpoint, and takes the flags for prompts', () => {
  const name = 'SDXL with a textual inversion';
  const [file, out] = ['xl', 'xl-drawn'].map((stem) => `${folderOf(stem)}.safetensors`);
  langevin('convert', folderOf(name), '--to', 'langevin', '--out', file);
  const { prompts, negativePrompts } = CASES[name].options;
  langevin(
    ...['sample', file, '--steps', '6', '--n', '2', '--out', out, '--clip-skip', '2', '--weighted-prompts'],
    ...prompts.flatMap((text, index) => ['--prompt', text, '--negative-prompt', negativePrompts[index]]),
    ...['--textual-inversion', join(folderOf(name), 'toy.safetensors')],
  );
  expect(relativeError(imagesIn(out), expected(name, 'images'))).toBeLessThan(1e-3);
});

test('inverted noise is not drawn without its textual inversion, and a prompt too many is named', () => {
  const folder = folderOf("the web UI's textual inversion");
  const [noise, out] = ['noise', 'back'].map((stem) => join(folder, `${stem}.safetensors`));
  const toy = ['--textual-inversion', join(folder, 'toy.pt')];
  const given = ['--image', join(folder, 'expected.safetensors'), '--prompt', 'toy', '--steps', '2'];
  langevin('invert', folder, ...given, ...toy, '--iterations', '1', '--out', noise);
  expect(() => langevin('sample', folder, '--noise', noise, '--out', out)).toThrow(
    'was inverted with --textual-inversion toy.pt',
  );
  const prompts = ['toy', 'a <lora:x:1>', 'b'].flatMap((text) => ['--prompt', text]);
  const words = [
    'apps/cli/bin/langevin.js',
    'sample',
    folder,
    '--noise',
    noise,
    ...toy,
    ...prompts,
    '--out',
    out,
  ];
  const { status, stderr } = spawnSync('node', words, { encoding: 'utf8' });
  expect(status).toBe(0);
  expect(stderr).toContain('only 2 of the 3 will be used');
  expect(stderr).toContain('Give the file as --lora');
});

test('a textual inversion of another model is refused', async () => {
  const textualInversions = [
    await loadTextualInversion(join(folderOf("the web UI's textual inversion"), 'toy.pt')),
  ];
  const model = await loadDiffusers(folderOf('SDXL'));
  await expect(model.generate({ prompts: 'toy', textualInversions })).rejects.toThrow(/for another model/);
  await expect(loadTextualInversion(join(folderOf('a LoRA of kohya'), 'lora.safetensors'))).rejects.toThrow(
    /not a textual inversion/,
  );
});

test('a pipeline that we lack is refused by name', async () => {
  const folder = folderOf('changed');
  cpSync(folderOf('SDXL'), folder, { recursive: true });
  const change = (file, keys) =>
    writeFileSync(
      join(folder, file),
      JSON.stringify({ ...JSON.parse(readFileSync(join(folder, file), 'utf8')), ...keys }),
    );
  change('model_index.json', { text_encoder: [null, null] });
  await expect(loadDiffusers(folder)).rejects.toThrow(/SDXL's refiner/);
  change('model_index.json', { _class_name: 'StableDiffusion3Pipeline' });
  await expect(loadDiffusers(folder)).rejects.toThrow(/is Stable Diffusion 3/);
});

test('adapters on the text encoder are exported, and never lost in a checkpoint', async () => {
  warnings();
  const folder = folderOf('a LoRA of kohya');
  const [model, other] = [await loadDiffusers(folder), await loadDiffusers(folder)];
  await loadLoraFile(model, join(folder, 'lora.safetensors'));
  await expect(async () => saveModel(model)).rejects.toThrow(/would lose the LoRA adapters/);
  writeFileSync(join(folder, 'again.safetensors'), await toLora(model));
  await loadLoraFile(other, join(folder, 'again.safetensors'));
  expect(
    relativeError(await other.generate(optionsOf({})), expected('a LoRA of kohya', 'images')),
  ).toBeLessThan(1e-3);
});

test('a converted pipeline names no path, and keeps its checker and its encoder when the folder is gone', () => {
  const name = 'a safety checker that flags by a hair';
  const [folder, file, out] = [
    folderOf('private'),
    ...['shared', 'drawn'].map((stem) => `${folderOf(stem)}.safetensors`),
  ];
  cpSync(folderOf(name), folder, { recursive: true });
  langevin('convert', folder, '--to', 'langevin', '--out', file);
  rmSync(folder, { recursive: true });
  expect(readFileSync(file).includes(basename(dirname(folder)))).toBe(false);
  const words = [...PROMPTS.flatMap((text) => ['--prompt', text]), '--steps', '6', '--n', '2', '--out', out];
  langevin('sample', file, ...words);
  expect(relativeError(imagesIn(out), expected(name, 'images'))).toBeLessThan(1e-3);
  langevin('sample', file, ...words, '--no-safety-checker');
  expect(relativeError(imagesIn(out), expected('version 1', 'images'))).toBeLessThan(1e-3);
});

test('the command line takes prompts and a size', () => {
  const name = 'an odd latent size';
  const out = join(folderOf(name), 'out.safetensors');
  langevin(
    'sample',
    folderOf(name),
    ...PROMPTS.flatMap((text) => ['--prompt', text]),
    '--size',
    '24x40',
    '--steps',
    '6',
    '--n',
    '2',
    '--out',
    out,
  );
  expect(relativeError(imagesIn(out), expected(name, 'images'))).toBeLessThan(1e-3);
});

test('a LoRA trained on captioned pictures draws the same in diffusers', async () => {
  const [base, data, trained] = ['version 1', 'pictures', 'run'].map(folderOf);
  mkdirSync(data);
  for (const background of ['red', 'green', 'blue', 'white']) {
    await sharp({ create: { width: 16, height: 16, channels: 3, background } }).toFile(
      join(data, `${background}.png`),
    );
    writeFileSync(join(data, `${background}.txt`), `a ${background} cat`);
  }
  const [lora, out] = ['lora', 'out'].map((name) => join(data, `../${name}.safetensors`));
  langevin('train', '--from', base, '--lora-rank', '2', '--data', data, '--steps', '30', '--out', trained);
  langevin('convert', trained, '--to', 'lora', '--out', lora);
  langevin(
    'sample',
    trained,
    ...PROMPTS.flatMap((text) => ['--prompt', text]),
    '--steps',
    '6',
    '--n',
    '2',
    '--out',
    out,
  );
  run({ tuned: { ...(await jobOf('tuned', {})), from: base, loadLora: lora } });
  expect(relativeError(imagesIn(out), expected('tuned', 'images'))).toBeLessThan(1e-3);
  expect(relativeError(imagesIn(out), expected('version 1', 'images'))).toBeGreaterThan(1e-2);
});

import { writeFileSync } from 'node:fs';
import { normalNoise, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import { readImage } from '@langevin/data/node';
import { toDiffusers } from '@langevin/diffusers';
import { loadAutoencoder, loadDiffusers } from '@langevin/diffusers/node';
import { writeSafetensors } from '@langevin/files';
import { copyModel, imageToImage, inpaint, loadModel, saveModel } from '@langevin/models';
import { sampleKeys } from '@langevin/samplers/solver';
import { loadTextEncoderFor } from '@langevin/text';
import * as tf from '@tensorflow/tfjs-core';
import sharp from 'sharp';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { keyedOnInputs } from '../../packages/models/src/editing/input-keys.js';
import { resizeLanczos } from '../../packages/models/src/sampling/resize.js';
import { reference, relativeError } from './reference.js';

const { folderOf, run, expected } = reference('flow_models.py');

const FOLDERS = {
  klein: { make: 'klein', index: { is_distilled: true } },
  'klein base': { make: 'klein', vae: { decoder_block_out_channels: [4, 8] }, transformer: { eps: 1e-3 } },
  turbo: { make: 'z-image' },
  teacher: { make: 'z-image', scheduler: { shift: 6 }, transformer: { norm_eps: 1e-2 } },
};

// In Z-Image the prompts fill one and three groups of 32 tokens.
const PROMPTS = ['A cat!', 'zwei Bären, 12 of them, and words for more than one group'];
const [SHAPE, LATENT] = [
  [24, 40, 3],
  [12, 20, 2],
];
/** The first is cropped on all sides, to 68×64. */
const REFERENCES = { wide: [67, 70], tall: [80, 64] };
const pathOf = (picture) => `${folderOf(picture)}.png`;

/** `call` is what diffusers needs to be told besides. */
const DRAWINGS = {
  'klein with its defaults': { from: 'klein', call: { num_inference_steps: 4 } },
  'klein base with its guidance': { from: 'klein base', options: { steps: 3 } },
  'klein base from two references, in the shape of the first': {
    from: 'klein base',
    references: ['wide', 'tall'],
    latent: [32, 34, 2],
    options: { steps: 2, shape: undefined },
    call: { height: null, width: null },
  },
  'klein from a reference, at another size': { from: 'klein', references: ['tall'], options: { steps: 2 } },
  'klein inpainting beside a reference': {
    from: 'klein',
    pipeline: 'Flux2KleinInpaintPipeline',
    stream: 'inpainting',
    references: ['tall'],
    options: { steps: 3 },
    call: { strength: 1 },
  },
  'Z-Image Turbo with its defaults': { from: 'turbo', call: { num_inference_steps: 8, guidance_scale: 0 } },
  'Z-Image with its guidance': { from: 'teacher', options: { steps: 3 } },
  'Z-Image with a negative prompt': {
    from: 'teacher',
    options: { steps: 2, guidance: 3, negativePrompts: 'blurred' },
    call: { guidance_scale: 2, negative_prompt: ['blurred', 'blurred'] },
  },
  'Z-Image from an image': {
    from: 'turbo',
    pipeline: 'ZImageImg2ImgPipeline',
    stream: 'image-to-image',
    options: { steps: 5, strength: 0.5 },
    call: { strength: 0.5, guidance_scale: 0 },
  },
  'Z-Image inpainting': {
    from: 'turbo',
    pipeline: 'ZImageInpaintPipeline',
    stream: 'inpainting',
    options: { steps: 3 },
    call: { strength: 1, guidance_scale: 0 },
  },
};

const pass = (from, shape, textShape, lengths) => ({ from, shape, textShape, lengths, times: [0.9, 0.2] });
// The large ones have more tokens than one run holds.
const NETWORKS = {
  "FLUX.2's network": pass('klein base', [2, 6, 10, 2], [2, 5, 24], [5, 5]),
  "FLUX.2's network in runs": { ...pass('klein', [1, 90, 92, 2], [1, 5, 24], [5]), times: [0.5] },
  "Z-Image's network": pass('teacher', [2, 6, 10, 2], [2, 40, 8], [7, 40]),
  "Z-Image's network in runs": { ...pass('turbo', [1, 90, 92, 2], [1, 32, 8], [32]), times: [0.5] },
};

const pictures = (shape = SHAPE, count = 2) =>
  tf.tidy(() => tf.tanh(normalNoise(sampleKeys(5, count), shape)));
const masks = () =>
  tf.tidy(() =>
    tf.pad(tf.ones([2, 12, 16, 1]), [
      [0, 0],
      [4, 8],
      [8, 16],
      [0, 0],
    ]),
  );
const optionsOf = ({ stream, options }) => ({
  prompts: PROMPTS,
  ...(!stream && { shape: SHAPE }),
  ...options,
});

async function jobOf(name, { from, pipeline, stream, latent = LATENT, references, options, call }) {
  const keys = sampleKeys(0, 2, 0, stream);
  const edited = stream === 'inpainting' ? tf.zerosLike(pictures()) : pictures();
  const tensors = {
    noise: normalNoise(stream ? await keyedOnInputs(keys, edited) : keys, latent),
    ...(stream && { image: pictures() }),
    ...(stream === 'inpainting' && { mask_image: masks() }),
  };
  const inputs = `${folderOf(name)}.safetensors`;
  const entries = Object.entries(tensors).map(([key, each]) => [
    key,
    { shape: each.shape, values: each.dataSync() },
  ]);
  writeFileSync(inputs, writeSafetensors(Object.fromEntries(entries)));
  return {
    from: folderOf(from),
    pipeline,
    inputs,
    references: references?.map(pathOf),
    call: {
      prompt: PROMPTS,
      height: SHAPE[0],
      width: SHAPE[1],
      num_inference_steps: options?.steps,
      ...call,
    },
  };
}

let warnings: string[];
beforeEach(() => {
  warnings = [];
  setWarningHandler((message) => warnings.push(message));
});

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  for (const [name, [height, width]] of Object.entries(REFERENCES)) {
    const bytes = Uint8Array.from(pictures([height, width, 3], 1).dataSync(), (value) => 127.5 * (value + 1));
    await sharp(bytes, { raw: { height, width, channels: 3 } }).toFile(pathOf(name));
  }
  const jobs = { ...FOLDERS, shrunk: { from: folderOf('klein'), shrink: pathOf('wide'), maxPixels: 900 } };
  for (const [name, given] of Object.entries(NETWORKS)) jobs[name] = { ...given, from: folderOf(given.from) };
  for (const [name, given] of Object.entries(DRAWINGS)) jobs[name] = await jobOf(name, given);
  run(jobs);
});

test.each(Object.entries(NETWORKS))('%s agrees in output and gradients', async (name, given) => {
  const model = await loadDiffusers(folderOf(given.from), { frozen: false });
  const { parameters, tensors } = model.network.weights;
  const [x, sequence, output, upstream] = ['x', 'text', 'output', 'upstream'].map((key) =>
    expected(name, key),
  );
  const mask = tf.tensor(
    given.lengths.map((length) => Array.from({ length: sequence.shape[1] }, (_, at) => Number(at < length))),
  );
  const predict = () => model.predict(x, given.times, undefined, { sequence, mask });
  expect(relativeError(predict(), output)).toBeLessThan(1e-4);
  const { gradients } = valueAndGradients(() => tf.mean(tf.mul(predict(), upstream)), tensors);
  for (const [index, { name: key }] of parameters.entries())
    expect(relativeError(tf.transpose(gradients[index]), expected(name, key), 1e-7), key).toBeLessThan(1e-3);
});

test.each(Object.entries(DRAWINGS))('%s draws what diffusers does', async (name, given) => {
  const before = tf.memory().numTensors;
  const model = await loadDiffusers(folderOf(given.from));
  const references =
    given.references && (await Promise.all(given.references.map((each) => readImage(pathOf(each)))));
  const [options, images, mask] = [{ ...optionsOf(given), references }, pictures(), masks()];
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
    expect(drawn.shape).toEqual(theirs.shape);
    expect(tf.moments(theirs).variance.arraySync()).toBeGreaterThan(1e-3);
    expect(relativeError(drawn, wanted)).toBeLessThan(1e-3);
  });
  for (const each of [model, images, mask, drawn, ...(references ?? [])]) each.dispose();
  expect(tf.memory().numTensors).toBe(before);
  expect(warnings).toEqual([]);
});

test.each(['klein with its defaults', 'Z-Image Turbo with its defaults'])(
  '%s depends on the prompts and not on the batch, and survives a checkpoint',
  async (name) => {
    const [given, theirs] = [DRAWINGS[name], expected(name, 'images')];
    const model = await loadDiffusers(folderOf(given.from));
    const options = optionsOf(given);
    const swapped = await model.generate({ ...options, prompts: PROMPTS.toReversed() });
    expect(relativeError(swapped, theirs)).toBeGreaterThan(1e-2);
    const alone = await model.generate({ ...options, prompts: PROMPTS[0] });
    expect(relativeError(alone, tf.slice(theirs, 0, 1))).toBeLessThan(1e-3);

    const loaded = loadModel(await saveModel(model));
    await loadTextEncoderFor(loaded);
    expect(relativeError(await loaded.generate(options), theirs)).toBeLessThan(1e-3);
    await expect(loaded.generate({ ...options, shape: [24, 42, 3] })).rejects.toThrow('multiples of 4');
    await expect(toDiffusers(model)).rejects.toThrow('is not exported whole');
  },
);

test("FLUX.2's autoencoder decodes for another model by its own statistics", async () => {
  const [model, other] = await Promise.all(
    ['klein', 'klein base'].map((name) => loadDiffusers(folderOf(name))),
  );
  const decoder = await loadAutoencoder(folderOf('klein base'));
  const latents = pictures(LATENT);
  expect(relativeError(model.latentSpace.decode(latents, decoder), other.decode(latents))).toBe(0);
  await expect(toDiffusers(decoder)).rejects.toThrow('is not exported');
});

test('a large reference is shrunk as PIL does it', async () => {
  const [picture, theirs] = [await readImage(pathOf('wide')), expected('shrunk', 'images')];
  const ours = resizeLanczos(picture.dataSync(), picture.shape.slice(1), theirs.shape.slice(1));
  // PIL's weights are in fixed point, so a rare pixel rounds the other way.
  expect(tf.mean(tf.abs(tf.sub(ours, tf.reshape(theirs, [-1])))).arraySync()).toBeLessThan(1e-4);

  const model = await loadDiffusers(folderOf('klein'));
  const conditions = { ...model.config.conditions, references: { type: 'references', maxPixels: 900 } };
  const strict = await copyModel(model, { conditions });
  const options = { prompts: 'a', steps: 1 };
  const drawn = await strict.generate({ ...options, references: [picture] });
  expect(drawn.shape).toEqual([1, 28, 28, 3]);
  expect(relativeError(drawn, await model.generate({ ...options, references: [theirs] }))).toBeLessThan(1e-3);
  expect(warnings).toEqual([expect.stringContaining('A reference picture is 30×29')]);
});

test('references that cannot be used are refused', async () => {
  const before = tf.memory().numTensors;
  const [klein, turbo] = await Promise.all(['klein', 'turbo'].map((name) => loadDiffusers(folderOf(name))));
  const [good, small, grey, broken] = [
    pictures(),
    pictures([3, 64, 3]),
    pictures([64, 64, 1]),
    tf.fill([1, 64, 64, 3], NaN),
  ];
  const draw = (model, ...references) => model.generate({ prompts: 'a', steps: 1, references });
  await expect(draw(turbo, good)).rejects.toThrow('The model takes no reference pictures');
  await expect(imageToImage(turbo, good, { prompts: 'a', references: [good] })).rejects.toThrow(
    'takes no reference',
  );
  await expect(draw(klein, good, small)).rejects.toThrow('is 64×3, but needs at least 4 pixels a side');
  await expect(draw(klein, grey)).rejects.toThrow('A reference picture');
  await expect(draw(klein, good, broken)).rejects.toThrow('not all finite');
  for (const each of [klein, turbo, good, small, grey, broken]) each.dispose();
  expect(tf.memory().numTensors).toBe(before);
});

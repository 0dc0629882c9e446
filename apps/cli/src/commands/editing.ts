import { InputError } from '@langevin/config';
import * as models from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { conditionOption } from '../conditions.js';
import { drawImages, prepareModelOutput } from '../drawing.js';
import { type Edit, editPhotos, MAX_RESULTS, stacked } from '../editing/edit-photos.js';
import type { Size } from '../editing/framing.js';
import { fitMask, readMasks } from '../editing/masks.js';
import { readPhotos } from '../editing/photos.js';
import { isTensorFile } from '../input-images.js';
import { expectRoom } from '../output.js';
import { announce, say } from '../progress.js';
import {
  decoderOption,
  loraWords,
  openModel,
  runOptions,
  type SamplingFlags,
  shapeOf,
} from '../sampling-flags.js';
import { readTensor } from '../tensor-file.js';

interface ImageFlags extends SamplingFlags {
  image: string;
  mask?: string;
  /** Variations of each image. */
  n?: number;
}

/** How often each of `count` images is used: by default often enough for every prompt. */
function repeatsOf({ n, prompt }: ImageFlags, count: number): number {
  const repeats = n ?? Math.ceil((prompt?.length ?? 1) / count);
  if (repeats * count <= MAX_RESULTS) return repeats;
  throw new InputError(
    `${repeats} results for each of ${count} images exceed the limit of ${MAX_RESULTS}. Lower --n.`,
  );
}

const repeated = (images: tf.Tensor, repeats: number): tf.Tensor =>
  tf.concat(new Array<tf.Tensor>(repeats).fill(images));

function readImageTensor(path: string, { size }: SamplingFlags): tf.Tensor {
  const { tensor } = readTensor(path, 'images');
  if (size && String(size) !== String(tensor.shape.slice(1, -1)))
    throw new InputError(
      `--size does not resize a tensor, and "images" in ${path} is [${tensor.shape.join(', ')}].`,
    );
  return tensor;
}

/** The images at `path` as one tensor. Each is whole, unless it must be cropped like a condition. */
async function readImages(
  model: models.DiffusionModel,
  path: string,
  flags: SamplingFlags,
  canvas?: Size,
): Promise<tf.Tensor> {
  if (isTensorFile(path)) return readImageTensor(path, flags);
  const [height, width] = model.config.inputShape;
  const size =
    flags.size ?? (flags.condition === undefined ? undefined : ([height, width] as [number, number]));
  const photos = await readPhotos(model, path, { ...flags, size }, canvas ?? 'shared');
  return stacked(
    photos.map(({ values }) => values),
    photos[0].framing.canvas,
  );
}

async function readMaskFor(images: tf.Tensor, path: string, image: string): Promise<tf.Tensor> {
  if (isTensorFile(path)) return readTensor(path, 'mask').tensor;
  const [, height = 1, width = 1] = images.shape;
  const size = { height, width };
  const { data } = await fitMask(
    (await readMasks(path))[0],
    { stored: size, used: size, model: size },
    { mask: path, image },
  );
  return tf.tensor(
    new Float32Array(data).map((byte) => byte / 255),
    [height, width],
  );
}

function conditionFor(
  model: models.DiffusionModel,
  flags: SamplingFlags,
  count: number,
): ReturnType<typeof conditionOption> {
  return conditionOption(
    model,
    flags.condition,
    (files) => {
      if (files.length > count)
        announce(`Warning: --condition has ${files.length} files, and only the first ${count} will be used.`);
      return files.slice(0, count);
    },
    shapeOf(model, flags),
  );
}

/** `edit` or `inpaint`. A tensor goes to the model as it is, and a photo through a canvas. */
async function change(
  modelPath: string,
  flags: ImageFlags,
  title: string,
  callOf: (model: models.DiffusionModel) => Edit['call'],
): Promise<void> {
  const model = await openModel(modelPath, flags);
  const output = await prepareModelOutput(modelPath, flags, { inputs: [flags.image, flags.mask] });
  const optionsFor = async (count: number): Promise<Edit['options']> => ({
    ...runOptions(model, flags),
    ...(await conditionFor(model, flags, count)),
    ...(await decoderOption(flags)),
  });
  const call = callOf(model);
  if (!isTensorFile(flags.image)) {
    const each = await readPhotos(model, flags.image, flags);
    const photos = new Array<typeof each>(repeatsOf(flags, each.length)).fill(each).flat();
    return editPhotos(output, photos, {
      title,
      call,
      options: await optionsFor(photos.length),
      conditionPath: flags.condition,
    });
  }
  const given = readImageTensor(flags.image, flags);
  const repeats = repeatsOf(flags, given.shape[0]);
  const [count, shape] = [repeats * given.shape[0], given.shape.slice(1)];
  expectRoom({ ...output, kind: 'tensor' }, count, shape);
  const mask = flags.mask === undefined ? undefined : await readMaskFor(given, flags.mask, flags.image);
  const hasMaskForEach = mask?.rank === given.rank && mask.shape[0] === given.shape[0];
  const options = await optionsFor(count);
  await drawImages(output, { title, count, shape }, (hooks) =>
    call(repeated(given, repeats), { ...options, ...hooks }, hasMaskForEach ? repeated(mask, repeats) : mask),
  );
}

export function edit(modelPath: string, flags: ImageFlags & { strength?: number }): Promise<void> {
  return change(
    modelPath,
    flags,
    'editing',
    (model) => (images, options) =>
      models.imageToImage(model, images, { ...options, strength: flags.strength }),
  );
}

export function inpaint(
  modelPath: string,
  flags: ImageFlags & { resamples?: number; jumpLength?: number },
): Promise<void> {
  const { resamples, jumpLength } = flags;
  return change(
    modelPath,
    flags,
    'inpainting',
    (model) => (images, options, masks) =>
      models.inpaint(model, images, masks as tf.Tensor, { ...options, resamples, jumpLength }),
  );
}

export async function invert(modelPath: string, flags: ImageFlags & { iterations?: number }): Promise<void> {
  if (!/\.safetensors$/i.test(flags.out))
    throw new InputError(`--out is "${flags.out}": noise is a tensor, so it must end in .safetensors.`);
  const model = await openModel(modelPath, flags);
  const output = await prepareModelOutput(modelPath, flags, { inputs: [flags.image] }, 'noise');
  const each = await readImages(model, flags.image, flags);
  const images = repeated(each, repeatsOf(flags, each.shape[0]));
  const [count, ...shape] = images.shape;
  const { batchSize, ...inversion } = {
    steps: Math.min(50, model.schedule.numTimesteps ?? 50),
    ...runOptions(model, flags),
  };
  const metadata = {
    inversion: JSON.stringify({ ...inversion, shape }),
    ...(flags.lora && { lora: loraWords(flags) }),
  };
  const options = {
    ...inversion,
    ...(await conditionFor(model, flags, count)),
    batchSize,
    iterations: flags.iterations,
  };
  await drawImages(
    output,
    { title: 'inverting', count, shape: model.latentShapeFor(shape), metadata },
    (hooks) => models.invert(model, images, { ...options, ...hooks }),
  );
  say(
    `\`langevin sample\` with it as --noise${flags.condition ? ' and the same --condition' : ''} gives the images back.`,
  );
}

export async function interpolate(
  modelPath: string,
  flags: SamplingFlags & { from: string; to: string; frames: number; iterations?: number },
): Promise<void> {
  const model = await openModel(modelPath, flags);
  const { frames, iterations } = flags;
  const output = await prepareModelOutput(modelPath, flags, { inputs: [flags.from, flags.to] });
  const from = await readImages(model, flags.from, flags);
  const [pairs, ...shape] = from.shape;
  const to = await readImages(model, flags.to, flags, { height: shape[0], width: shape[1] });
  const options = {
    ...runOptions(model, flags),
    ...(await conditionOption(model, flags.condition, undefined, shape)),
    frames,
    iterations,
  };
  await drawImages(
    output,
    { title: 'interpolating', count: pairs * frames, shape, columns: frames },
    (hooks) => models.interpolate(model, from, to, { ...options, ...hooks }),
  );
}

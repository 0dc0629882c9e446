// `edit`, `inpaint`, `invert` and `interpolate`: the commands that start from images.
import { InputError } from '@langevin/config';
import * as models from '@langevin/models';
import { GrownCanvas, outpaintingStrength } from '@langevin/models/internal';
import * as tf from '@tensorflow/tfjs-core';
import { stacked } from '../editing/canvas.js';
import { framedConditions } from '../editing/conditions.js';
import { framedControls } from '../editing/controls.js';
import { type Edit, editPhotos, MAX_RESULTS } from '../editing/edit-photos.js';
import type { Size } from '../editing/framing.js';
import { fitMask, readMasks } from '../editing/masks.js';
import { readPhotos } from '../editing/photos.js';
import type { Flags, SamplingFlags } from '../flags/table.js';
import { matchConditions, readConditions } from '../inputs/conditions.js';
import { controlsAt, loadControls } from '../inputs/controls.js';
import { isTensorFile, readTensor } from '../inputs/images.js';
import { flagsToRepeat, inversionRecord } from '../inputs/inversion-record.js';
import {
  openModel,
  type RunOptions,
  runOptions,
  shapeOf,
  warnOfUnusedPrompts,
} from '../inputs/sampling-options.js';
import { prepareModelOutput } from '../outputs/guard.js';
import { drawImages, expectRoom } from '../outputs/write.js';
import { announce, say } from '../terminal/progress.js';

type Model = models.DiffusionModel;
type ImageFlags = Flags<'edit'> & Pick<Flags<'inpaint'>, 'mask' | 'outpaint'>;

/** How often each of `count` images is used: by default often enough for every prompt. */
function repeatsOf({ n, prompt }: ImageFlags, count: number): number {
  const repeats = n ?? Math.ceil((prompt?.length ?? 1) / count);
  if (repeats * count <= MAX_RESULTS) return repeats;
  throw new InputError(
    `${repeats} results for each of ${count} images exceed the limit of ${MAX_RESULTS}. Lower --n.`,
  );
}

const repeated = (images: tf.Tensor, repeats: number): tf.Tensor =>
  tf.concat(new Array(repeats).fill(images));

/** The images at `path` as one tensor. Each is whole, unless it must be cropped like a condition. */
async function readImages(
  model: Model,
  path: string,
  flags: SamplingFlags,
  canvas?: Size,
): Promise<tf.Tensor> {
  if (!isTensorFile(path)) {
    const size = flags.size ?? (flags.condition && (model.config.inputShape.slice(0, 2) as [number, number]));
    const photos = await readPhotos(model, path, { ...flags, size }, canvas ?? 'shared');
    return stacked(photos.map((photo) => photo.canvas));
  }
  const images = readTensor(path, 'images');
  if (!flags.size || String(flags.size) === String(images.shape.slice(1, -1))) return images;
  throw new InputError(
    `--size does not resize a tensor, and "images" in ${path} is [${images.shape.join(', ')}].`,
  );
}

async function readMaskFor(images: tf.Tensor, path: string, image: string): Promise<tf.Tensor> {
  if (isTensorFile(path)) return readTensor(path, 'mask');
  const [, height = 1, width = 1] = images.shape;
  const [size, [mask]] = [{ height, width }, await readMasks(path)];
  const { data } = await fitMask(mask, { stored: size, used: size, model: size }, { mask: path, image });
  const strengths = new Float32Array(data).map((byte) => byte / 255);
  return tf.tensor(strengths, [height, width]);
}

async function optionsFor(model: Model, flags: SamplingFlags, count: number): Promise<RunOptions> {
  const condition = await readConditions(model, flags.condition, shapeOf(model, flags), (files) => {
    if (files.length > count)
      announce(`Warning: --condition has ${files.length} files, and only the first ${count} will be used.`);
    return files.slice(0, count);
  });
  warnOfUnusedPrompts(flags, count);
  return { ...(await runOptions(model, flags)), condition };
}

function resultShape(model: Model, shape: number[], { outpaint }: ImageFlags): number[] {
  if (!outpaint || shape.length !== 3) return shape;
  const { height, width } = new GrownCanvas(model, { height: shape[0], width: shape[1] }, outpaint);
  return [height, width, shape[2]];
}

/** `edit` or `inpaint`. A tensor goes to the model as it is, and a photo through a canvas. */
async function change(model: Model, flags: ImageFlags, title: string, call: Edit['call']): Promise<void> {
  const output = prepareModelOutput(flags, { inputs: [flags.image, flags.mask] });
  if (!isTensorFile(flags.image)) {
    const each = await readPhotos(model, flags.image, flags);
    const photos = new Array<typeof each>(repeatsOf(flags, each.length)).fill(each).flat();
    const options = await optionsFor(model, flags, photos.length);
    const given = matchConditions(model.conditions.pictures, flags.condition);
    const conditionsOf = framedConditions(given, options.condition as Record<string, tf.Tensor>);
    const controlsOf = framedControls(await loadControls(flags), flags.outpaint !== undefined);
    return editPhotos(output, photos, { title, call, options, conditionsOf, controlsOf });
  }
  const given = await readImages(model, flags.image, flags);
  const repeats = repeatsOf(flags, given.shape[0]);
  const [count, shape] = [repeats * given.shape[0], resultShape(model, given.shape.slice(1), flags)];
  expectRoom({ ...output, kind: 'tensor' }, count, shape);
  const mask = flags.mask === undefined ? undefined : await readMaskFor(given, flags.mask, flags.image);
  const hasMaskForEach = mask?.rank === given.rank && mask.shape[0] === given.shape[0];
  const controls = await controlsAt(await loadControls(flags), shape, count);
  const options = { ...(await optionsFor(model, flags, count)), controls };
  await drawImages(output, { title, count, shape }, (hooks) =>
    call(repeated(given, repeats), { ...options, ...hooks }, hasMaskForEach ? repeated(mask, repeats) : mask),
  );
}

export async function edit(flags: Flags<'edit'>): Promise<void> {
  const model = await openModel(flags);
  await change(model, flags, 'editing', (images, options) =>
    models.imageToImage(model, images, { ...options, strength: flags.strength }),
  );
}

export async function inpaint(flags: Flags<'inpaint'>): Promise<void> {
  const { outpaint, resamples, jumpLength } = flags;
  if (flags.mask === undefined && !outpaint)
    throw new InputError("Give --mask for the part to paint, or --outpaint to paint past the image's edges.");
  const model = await openModel(flags);
  const strength = flags.strength ?? (outpaint ? outpaintingStrength(model) : 1);
  await change(model, { ...flags, strength }, 'inpainting', (images, given, mask) => {
    const options = { ...given, strength, resamples, jumpLength };
    // A photo has grown before it was framed.
    return outpaint && isTensorFile(flags.image)
      ? models.outpaint(model, images, outpaint, { ...options, mask })
      : models.inpaint(model, images, mask as tf.Tensor, options);
  });
}

export async function invert(flags: Flags<'invert'>): Promise<void> {
  if (!isTensorFile(flags.out))
    throw new InputError(`--out is "${flags.out}": noise is a tensor, so it must end in .safetensors.`);
  const model = await openModel(flags);
  const output = prepareModelOutput(flags, { inputs: [flags.image] }, 'noise');
  const each = await readImages(model, flags.image, flags);
  const images = repeated(each, repeatsOf(flags, each.shape[0]));
  const [count, ...shape] = images.shape;
  const steps = Math.min(50, model.schedule.numTimesteps ?? 50);
  const options = { steps, ...(await optionsFor(model, flags, count)), iterations: flags.iterations };
  const metadata = inversionRecord({ ...options, shape }, flags);
  const job = { title: 'inverting', count, shape: model.latentShapeFor(shape), metadata };
  await drawImages(output, job, (hooks) => models.invert(model, images, { ...options, ...hooks }));
  const same = flagsToRepeat(flags)
    .map((flag) => ` and the same ${flag}`)
    .join('');
  say(`\`langevin sample\` with it as --noise${same} gives the images back.`);
}

export async function interpolate(flags: Flags<'interpolate'>): Promise<void> {
  const [model, { frames, iterations }] = [await openModel(flags), flags];
  const output = prepareModelOutput(flags, { inputs: [flags.from, flags.to] });
  const from = await readImages(model, flags.from, flags);
  const [pairs, ...shape] = from.shape;
  const to = await readImages(model, flags.to, flags, { height: shape[0], width: shape[1] });
  const condition = await readConditions(model, flags.condition, shape);
  const options = { ...(await runOptions(model, flags)), condition, frames, iterations };
  const job = { title: 'interpolating', count: pairs * frames, shape, columns: frames };
  // It first inverts both ends, at two or three calls a step, and then samples each frame.
  const repeats = (): number => 1 + frames / 5;
  await drawImages(output, { ...job, repeats }, (hooks) =>
    models.interpolate(model, from, to, { ...options, ...hooks }),
  );
}

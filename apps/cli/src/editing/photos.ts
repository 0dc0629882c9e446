// The image files of an edit: what the model gets of each, and how its result becomes a whole photo again.
import { InputError, MAX_SAMPLE_VALUES } from '@langevin/config';
import { type Picture, withChannels } from '@langevin/data';
import { readRgba } from '@langevin/data/node';
import type { DiffusionModel, Margins } from '@langevin/models';
import { GrownCanvas } from '@langevin/models/internal';
import type { SamplingFlags } from '../flags/table.js';
import { filesOf, MAX_VALUES } from '../inputs/images.js';
import { shapeOf } from '../inputs/sampling-options.js';
import { announce } from '../terminal/progress.js';
import {
  editedPhoto,
  maskOnCanvas,
  type Plane,
  paintedPhoto,
  resized,
  toCanvas,
  valuesOf,
} from './canvas.js';
import {
  describeSize,
  type Framing,
  frame,
  frameAsTile,
  regionAround,
  type Size,
  sizesOf,
  whole,
} from './framing.js';
import { fitMask, markedBox, readMasks } from './masks.js';

/** 8192×8192. */
const MAX_PIXELS = 2 ** 26;
/** From this many pixels on, a picture takes minutes on a CPU. */
const SLOW_AREA = 512 * 512;

const areaOf = ({ height, width }: Size): number => height * width;

export interface Photo extends Size {
  /** Its size in its file, before --size and --outpaint. */
  stored?: Size;
  framing: Framing;
  /** In [-1, 1]. */
  canvas: Plane;
  /** On the canvas, from 0 to 1. */
  mask?: Plane;
  /** The channels that its result needs. */
  channels: number;
  /** From the model's result to the values of the whole photo, with `channels` channels. */
  finish(result: Float32Array, channels: number): Promise<Float32Array>;
}

interface Masked {
  /** RGBA. */
  photo: Picture;
  mask?: Picture;
}

/** The fewest channels that lose nothing of an RGBA picture. */
function channelsNeeded({ data }: Picture): number {
  let channels = 1;
  for (let at = 0; at < data.length; at += 4) {
    if (data[at + 3] < 255) return 4;
    if (data[at] !== data[at + 1] || data[at] !== data[at + 2]) channels = 3;
  }
  return channels;
}

/** What the model painted, from its blend with the canvas. It is blended again at the photo's size. */
function unblended(result: Float32Array, canvas: Float32Array, mask: Float32Array): Float32Array {
  const channels = result.length / mask.length;
  return result.map((value, at) => {
    const strength = mask[Math.floor(at / channels)];
    return strength > 0 && strength < 1 ? canvas[at] + (value - canvas[at]) / strength : value;
  });
}

/** Grey or RGB `values` as RGBA, with the alpha of the RGBA `photo`. */
function withAlphaOf(photo: Picture, values: Float32Array): Float32Array {
  const isGrey = 4 * values.length === photo.data.length;
  const all = valuesOf(photo);
  for (let pixel = 0; 4 * pixel < all.length; pixel++)
    for (let channel = 0; channel < 3; channel++)
      all[4 * pixel + channel] = values[isGrey ? pixel : 3 * pixel + channel];
  return all;
}

async function readPhoto(file: string): Promise<Picture> {
  const photo = await readRgba(file);
  if (photo.height * photo.width > MAX_PIXELS)
    throw new InputError(
      `${file} is ${describeSize(photo)}, but the limit for an edit is ${MAX_PIXELS} pixels. Make it smaller.`,
    );
  return photo;
}

/** A photo and its mask on the canvas of --outpaint. */
function grown(model: DiffusionModel, { photo, mask }: Masked, margins: Margins, file: string): Masked {
  const canvas = new GrownCanvas(model, photo, margins);
  const { height, width } = canvas;
  if (height * width > MAX_PIXELS)
    throw new InputError(
      `--outpaint makes ${file} ${describeSize(canvas)}, but the limit for an edit is ${MAX_PIXELS} pixels. Add less.`,
    );
  const own = mask?.data ?? new Uint8Array(photo.height * photo.width);
  return {
    photo: { data: canvas.mirrored(photo.data, 4), height, width, channels: 4 },
    mask: { data: canvas.masks(own, 255), height, width, channels: 1 },
  };
}

/** The image or the folder at `path`. With a `canvas`, all are framed on one of that size, or if `shared` on the first one's. */
export async function readPhotos(
  model: DiffusionModel,
  path: string,
  flags: SamplingFlags & { mask?: string; outpaint?: Margins },
  canvas?: 'shared' | Size,
): Promise<Photo[]> {
  const shape = shapeOf(model, flags);
  const [height, width, channels] = shape;
  if (shape.length !== 3 || ![1, 3, 4].includes(channels))
    throw new InputError(
      `The model draws samples of [${shape.join(', ')}], so ${path} must be a safetensors file with "images".`,
    );
  if (flags.size && height * width * channels > MAX_SAMPLE_VALUES)
    throw new InputError(
      `--size is ${describeSize({ height, width })}, but a sample may hold at most ${MAX_SAMPLE_VALUES} values. Leave out --size, and each photo comes back at its own.`,
    );
  const files = filesOf(path);
  const most = Math.floor(MAX_VALUES / (height * width * channels));
  if (files.length > most)
    throw new InputError(
      `${path} holds ${files.length} images, but the limit is ${most} at ${describeSize({ height, width })}. Give a part of them.`,
    );
  const masks = flags.mask === undefined ? undefined : await readMasks(flags.mask);
  if (masks && masks.length > 1 && masks.length !== files.length)
    throw new InputError(`${flags.mask} holds ${masks.length} masks, for ${files.length} images.`);
  // A condition is read at the model's size, so its photo must be too.
  const isPaired = Object.keys(model.conditions.pictures).length > 0;
  let sizes: ReturnType<typeof sizesOf> =
    flags.size || isPaired ? { height, width } : typeof canvas === 'object' ? canvas : sizesOf(model);
  // The photo has that size before it grows, and the model then sees it at that scale.
  if (flags.size && flags.outpaint && !isPaired)
    sizes = sizesOf(model).multiple ? { ...sizesOf(model), height, width } : sizesOf(model);

  const load = async (index: number): Promise<Masked & { stored: Size }> => {
    const stored = await readPhoto(files[index]);
    const photo = flags.size ? await resized(stored, { height, width }) : stored;
    const names = { mask: flags.mask as string, image: files[index] };
    const mask =
      masks &&
      (await fitMask(masks[index % masks.length], { stored, used: photo, model: { height, width } }, names));
    const used = flags.outpaint
      ? grown(model, { photo, mask }, flags.outpaint, files[index])
      : { photo, mask };
    return { ...used, stored: { height: stored.height, width: stored.width } };
  };
  // Only the latest is kept, since a folder of photos would fill the memory.
  let latest: { index: number; loaded: ReturnType<typeof load> } | undefined;
  const open = (index: number): ReturnType<typeof load> => {
    if (latest?.index !== index) latest = { index, loaded: load(index) };
    return latest.loaded;
  };
  const finisher =
    (index: number, framing: Framing, before: Float32Array, strengths?: Float32Array): Photo['finish'] =>
    async (result, wanted) => {
      const { photo, mask } = await open(index);
      if (mask && strengths)
        return paintedPhoto(withChannels(photo, wanted), mask, framing, unblended(result, before, strengths));
      if (wanted === channels) return editedPhoto(withChannels(photo, wanted), framing, before, result);
      const opaque = { ...photo, data: photo.data.map((value, at) => (at % 4 === 3 ? 255 : value)) };
      return withAlphaOf(photo, editedPhoto(withChannels(opaque, channels), framing, before, result));
    };

  const photos: Photo[] = [];
  for (const index of files.keys()) {
    const { photo, mask, stored } = await open(index);
    const marked = mask && markedBox(mask);
    const framing = flags.tile
      ? frameAsTile(photo, sizes, model.tileMultiple())
      : frame(marked ? regionAround(marked, photo, sizes) : whole(photo), sizes);
    if (canvas) sizes = framing.canvas;
    const values = valuesOf(await toCanvas(withChannels(photo, channels), framing));
    const strengths = mask && maskOnCanvas(mask, framing);
    const needed = channelsNeeded(photo);
    photos.push({
      height: photo.height,
      width: photo.width,
      stored,
      framing,
      canvas: { ...framing.canvas, values },
      mask: strengths && { ...framing.canvas, values: strengths },
      // A photo keeps its transparency, and what is not painted its colour, even if the model knows neither.
      channels: mask || needed === 4 ? Math.max(channels, needed) : channels,
      finish: finisher(index, framing, values, strengths),
    });
  }
  const enlarged = photos.find((photo) => areaOf(photo.canvas) >= Math.max(SLOW_AREA, 4 * areaOf(photo)));
  if (enlarged)
    announce(
      `The photo of ${describeSize(enlarged)} is enlarged to ${describeSize(enlarged.canvas)}, as the model was trained at that scale. A smaller --size is faster.`,
    );
  return photos;
}

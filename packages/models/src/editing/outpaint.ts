// Outpainting is inpainting on a larger canvas. The new part begins as the picture's mirror image, which meets it
// with no seam, and a mask that rises from 0 at the old edge frees the model from that by degrees.
import { InputError, MAX_SAMPLE_VALUES, parseOptions, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import * as tf from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';
import { type InpaintOptions, inpaint, inpaintFields, readMask } from './inpaint.js';
import { strengthField } from './partway.js';
import { expectImages } from './start.js';

/** The pixels to add on each side. */
export type Margins = Partial<Record<'top' | 'right' | 'bottom' | 'left', number>>;

export interface OutpaintOptions extends InpaintOptions {
  /** What to paint within the images too, as for `inpaint`. */
  mask?: tf.Tensor;
  /** By default 0.9, which carries the picture's colours on, or 1 for a model that was trained to inpaint. */
  strength?: number;
}

type Values = Float32Array | Uint8Array;
type Size = Record<'height' | 'width', number>;

const pixels = z.int().min(0).default(0);
const marginsSchema = section({ top: pixels, right: pixels, bottom: pixels, left: pixels });
const schema = section({
  ...inpaintFields,
  mask: z.instanceof(tf.Tensor).optional(),
  strength: strengthField.optional(),
});

export const outpaintingStrength = ({ conditions }: DiffusionModel): number =>
  conditions.takes('mask') ? 1 : 0.9;

/** The canvas around pictures of one size. */
export class GrownCanvas implements Size {
  readonly height: number;
  readonly width: number;
  readonly #inner: Size;
  readonly #margins: Required<Margins>;
  /** The share of the canvas over which the mask rises. */
  readonly #feather: number;

  constructor({ conditions }: DiffusionModel, inner: Size, margins: Margins) {
    this.#margins = parseOptions(marginsSchema, margins, 'margins');
    const { top, right, bottom, left } = this.#margins;
    if (top + right + bottom + left === 0)
      throw new InputError('Outpainting needs some pixels to add at the top, right, bottom or left.');
    this.height = top + inner.height + bottom;
    this.width = left + inner.width + right;
    this.#inner = inner;
    // A network that was trained to inpaint continues the picture itself, so only the autoencoder's error is to hide.
    this.#feather = conditions.takes('mask') ? 1 / 64 : 1 / 8;
  }

  /** One or more pictures, each mirrored at its edges as often as it takes. */
  mirrored<T extends Values>(values: T, channels: number): T {
    const { height, width } = this.#inner;
    const sources = (length: number, before: number, inner: number): number[] =>
      Array.from({ length }, (_, at) => {
        const turn = (at < before ? before - at - 1 : at - before) % (2 * inner);
        return Math.min(turn, 2 * inner - 1 - turn);
      });
    const rows = sources(this.height, this.#margins.top, height);
    const columns = sources(this.width, this.#margins.left, width);
    const count = values.length / (height * width * channels);
    const length = count * this.height * this.width * channels;
    const grown = values instanceof Float32Array ? new Float32Array(length) : new Uint8Array(length);
    for (let picture = 0, at = 0; picture < count; picture++)
      for (const row of rows)
        for (const column of columns) {
          const from = ((picture * height + row) * width + column) * channels;
          for (let channel = 0; channel < channels; channel++) grown[at++] = values[from + channel];
        }
    return grown as T;
  }

  /** The pictures' own masks, in which `full` is painted, with the new part added. */
  masks<T extends Values>(own: T, full: number): T {
    const rise = (length: number, before: number, after: number): number[] =>
      Array.from({ length }, (_, at) => {
        const [depth, margin] = at < before ? [before - at, before] : [at + 1 - (length - after), after];
        if (depth <= 0) return 0;
        return full * Math.sqrt(Math.min(1, (depth - 0.5) / Math.min(this.#feather * length, margin)));
      });
    const { top, right, bottom, left } = this.#margins;
    const [rows, columns] = [rise(this.height, top, bottom), rise(this.width, left, right)];
    // What is to be painted over must not come back as its own reflection.
    const grown = this.mirrored(own, 1);
    for (let at = 0; at < grown.length; )
      for (const row of rows)
        for (const column of columns) {
          grown[at] = Math.max(grown[at], row, column);
          at++;
        }
    return grown;
  }
}

/** Paints past the edges of images, and returns their own pixels exactly. The model must draw the grown size. */
export async function outpaint(
  model: DiffusionModel,
  images: tf.Tensor,
  margins: Margins,
  options: OutpaintOptions = {},
): Promise<tf.Tensor> {
  const { mask, strength = outpaintingStrength(model), ...rest } = parseOptions(schema, options);
  expectImages(model, images);
  if (images.rank !== 4) throw new InputError('Outpainting needs a model of images.');
  const [count, height, width, channels] = images.shape as number[];
  const canvas = new GrownCanvas(model, { height, width }, margins);
  const sides = [count, canvas.height, canvas.width];
  if (canvas.height * canvas.width * channels > MAX_SAMPLE_VALUES)
    throw new InputError(
      `The margins make the images ${canvas.width}×${canvas.height}, but a sample may hold at most ${MAX_SAMPLE_VALUES} values.`,
    );
  const held: tf.Tensor[] = mask ? [await readMask(mask, images)] : [];
  try {
    const own = (await held[0]?.data<'float32'>()) ?? new Float32Array(count * height * width);
    const values = Float32Array.from(await images.data());
    const grown = tf.tensor(canvas.mirrored(values, channels), [...sides, channels]);
    const masks = tf.tensor(canvas.masks(own, 1), [...sides, 1]);
    held.push(grown, masks);
    return await inpaint(model, grown, masks, { ...rest, strength });
  } finally {
    tf.dispose(held);
  }
}

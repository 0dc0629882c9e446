// `sample --condition` on files of another shape than the model's: each is used whole, and its result has its shape.
import { consuming } from '@langevin/backend';
import { readConditionImage, readRgba } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import { type Framing, frame, type Size, sameSize, sizesOf, whole } from './framing.js';
import type { Photo } from './photos.js';

/** The top left corner of `values`, which are of `from`, with its edges repeated where `to` is larger. */
function corner(values: Float32Array, from: Size, to: Size): Float32Array {
  const channels = values.length / (from.height * from.width);
  return Float32Array.from({ length: to.height * to.width * channels }, (_, at) => {
    const pixel = Math.floor(at / channels);
    const row = Math.min(Math.floor(pixel / to.width), from.height - 1);
    return values[
      (row * from.width + Math.min(pixel % to.width, from.width - 1)) * channels + (at % channels)
    ];
  });
}

/** What to draw for each of `files`, or nothing if they all have the shape that the model was trained on. */
export async function wholeConditions(
  model: DiffusionModel,
  files: readonly string[],
): Promise<Photo[] | undefined> {
  const [height, width, channels] = model.config.inputShape;
  const taken = model.config.condition?.image as readonly number[];
  const [down, across] = [taken[0] / height, taken[1] / width];
  const times = (size: Size, y: number, x: number): Size => ({
    height: Math.max(1, Math.round(size.height * y)),
    width: Math.max(1, Math.round(size.width * x)),
  });
  const framings: Framing[] = [];
  for (const file of files) {
    const own = await readRgba(file);
    const scale = Math.max(taken[0] / own.height, taken[1] / own.width);
    framings.push(frame(whole(times(times(own, scale, scale), 1 / down, 1 / across)), sizesOf(model)));
  }
  if (framings.every(({ region }) => sameSize(region, { height, width }))) return undefined;

  const photos: Photo[] = [];
  for (const [index, { region, content, canvas }] of framings.entries()) {
    const [read, padded] = [content, canvas].map((size) => times(size, down, across));
    const image = await readConditionImage(
      files[index],
      [read.height, read.width, taken[2]],
      [content.height, content.width, channels],
    );
    const values = await consuming(image, () => image.data<'float32'>());
    photos.push({
      height: content.height,
      width: content.width,
      channels,
      framing: { region, content: whole(content), canvas },
      values: new Float32Array(canvas.height * canvas.width * channels),
      condition: { ...padded, values: corner(values, read, padded) },
      finish: async (result) => corner(result, canvas, content),
    });
  }
  return photos;
}

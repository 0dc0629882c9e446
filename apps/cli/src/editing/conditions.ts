// A condition image on the canvas of a photo, and a canvas for a condition of another shape than the model's.
import { consuming } from '@langevin/backend';
import { withChannels } from '@langevin/data';
import { readConditionImage, readRgba } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { GivenCondition } from '../inputs/conditions.js';
import { filesOf, isTensorFile } from '../inputs/images.js';
import { type Plane, resized, toCanvas, valuesOf } from './canvas.js';
import type { Edit } from './edit-photos.js';
import { type Framing, frame, type Size, sameSize, scaled, sizesOf, whole } from './framing.js';
import type { Photo } from './photos.js';

/** Each shows the same region as its photo's canvas. `tensors` are the conditions as they were read, whole. */
export function framedConditions(
  given: GivenCondition[],
  tensors: Record<string, Tensor> = {},
): Edit['conditionsOf'] {
  const files = given.map(({ path }) => (isTensorFile(path) ? undefined : filesOf(path)));
  return async (photo, index) => {
    const { region, content, canvas } = photo.framing;
    const planes: Record<string, Plane> = {};
    for (const [number, { name }] of given.entries()) {
      const [count, height, width, channels] = tensors[name].shape as number[];
      const [row, length, file] = [index % count, height * width * channels, files[number]?.[index % count]];
      let values = (await tensors[name].data<'float32'>()).subarray(row * length, (row + 1) * length);
      if (file && !(sameSize(region, photo) && sameSize(content, canvas))) {
        const onPhoto = await resized(withChannels(await readRgba(file), channels), photo);
        values = valuesOf(
          await resized(await toCanvas(onPhoto, photo.framing), { height, width }, { fit: 'fill' }),
        );
      }
      planes[name] = { height, width, values };
    }
    return planes;
  };
}

/** The top left corner of `from`, with its edges repeated where `to` is larger. */
function corner(from: Plane, to: Size): Plane {
  const channels = from.values.length / (from.height * from.width);
  const values = Float32Array.from({ length: to.height * to.width * channels }, (_, at) => {
    const pixel = Math.floor(at / channels);
    const row = Math.min(Math.floor(pixel / to.width), from.height - 1);
    const column = Math.min(pixel % to.width, from.width - 1);
    return from.values[(row * from.width + column) * channels + (at % channels)];
  });
  return { height: to.height, width: to.width, values };
}

/**
 * For `sample`: a blank photo for each of the first `count` files, in that file's shape, so that all of it is used.
 * Nothing, if they all have the shape that the model was trained on.
 */
export async function canvasesFor(
  model: DiffusionModel,
  given: GivenCondition[],
  count?: number,
): Promise<({ photos: Photo[] } & Pick<Edit, 'conditionsOf'>) | undefined> {
  if (given.length === 0 || given.some(({ path }) => isTensorFile(path))) return undefined;
  const [height, width, channels] = model.config.inputShape;
  const listed = given.map((each) => ({ ...each, files: filesOf(each.path).slice(0, count) }));
  const leading = listed.reduce((most, each) => (each.files.length > most.files.length ? each : most));
  const framings: Framing[] = [];
  for (const file of leading.files) {
    const [own, [down, across]] = [await readRgba(file), leading.shape];
    const covering = scaled(own, Math.max(down / own.height, across / own.width));
    framings.push(frame(whole(scaled(covering, height / down, width / across)), sizesOf(model)));
  }
  if (framings.every(({ region }) => sameSize(region, { height, width }))) return undefined;
  return {
    photos: framings.map(({ region, content, canvas }) => ({
      height: content.height,
      width: content.width,
      channels,
      framing: { region, content: whole(content), canvas },
      canvas: { ...canvas, values: new Float32Array(canvas.height * canvas.width * channels) },
      finish: async (values) => corner({ ...canvas, values }, content).values,
    })),
    async conditionsOf(photo, index) {
      const planes: Record<string, Plane> = {};
      for (const { name, shape, files } of listed) {
        const [read, padded] = [photo, photo.canvas].map((size) =>
          scaled(size, shape[0] / height, shape[1] / width),
        );
        const [file, drawn] = [files[index % files.length], [photo.height, photo.width, channels]];
        const image = await readConditionImage(file, [read.height, read.width, shape[2]], drawn);
        planes[name] = corner(
          { ...read, values: await consuming(image, () => image.data<'float32'>()) },
          padded,
        );
      }
      return planes;
    },
  };
}

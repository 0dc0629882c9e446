// Pictures that a model edits from. Each keeps a size of its own, so each becomes a tensor of its own.
import { yieldToEventLoop } from '@langevin/backend';
import { conditionSchemas, InputError, warn } from '@langevin/config';
import { allFinite } from '@langevin/files';
import * as tf from '@tensorflow/tfjs-core';
import { expectBatch } from '../expect-batch.js';
import type { Conditioner } from './conditioner.js';

/** FLUX.2's makers allow no shorter side, and no longer shape. */
const [LEAST_SIDE, MOST_RATIO] = [64, 8];

/** The height and the width of a picture once it has at most `maxPixels`. */
function shrunk({ shape: [, height = 0, width = 0] }: tf.Tensor, maxPixels: number): number[] {
  const scale = Math.min(1, Math.sqrt(maxPixels / (height * width)));
  return [height, width].map((side) => Math.floor(side * scale));
}

export const references: Conditioner<typeof conditionSchemas.references> = {
  type: 'references',
  schema: conditionSchemas.references,
  build({ maxPixels }, { name, inputShape, latentShape, codec }) {
    if (name !== 'references' || latentShape.length !== 3)
      throw new InputError(
        `model.conditions.${name} must be called "references", and needs a model of images.`,
      );
    const { sizeMultiple = 1 } = codec;
    /** Of a picture that is shrunk, and then cropped for the codec. */
    const fittedShape = (picture: tf.Tensor): number[] => {
      expectBatch('A reference picture', picture, inputShape);
      const sides = shrunk(picture, maxPixels).map((side) => side - (side % sizeMultiple));
      if (picture.size > 0 && !sides.includes(0)) return [...sides, inputShape[2]];
      throw new InputError(
        `A reference picture is ${picture.shape[2]}×${picture.shape[1]}, but needs at least ${sizeMultiple} pixels a side.`,
      );
    };
    const latentOf = async (picture: tf.Tensor): Promise<tf.Tensor> => {
      const [[rows, ...given], shape] = [picture.shape, fittedShape(picture)];
      const [[height, width], sides] = [given, shrunk(picture, maxPixels)];
      if (Math.min(height, width) < Math.max(LEAST_SIDE, height / MOST_RATIO, width / MOST_RATIO))
        warn(
          `A reference picture is ${width}×${height}. The model may misread one with a side under ${LEAST_SIDE}, or over ${MOST_RATIO} times the other.`,
        );
      let values = await picture.data<'float32'>();
      if (!allFinite(values)) throw new InputError('A reference picture is not all finite.');
      if (height * width > maxPixels)
        values = (await import('../sampling/resize.js')).resizeLanczos(values, given, sides);
      const corner = sides.map((side, axis) => (side - shape[axis]) >> 1);
      return tf.tidy(() =>
        codec.encode(
          tf.slice(tf.tensor(values, [rows, ...sides, shape[2]]), [0, ...corner], [rows, ...shape]),
        ),
      );
    };
    return {
      takes: latentShape,
      from: 'references',
      shapeFor: ({ references: pictures = [] }) => pictures.map(fittedShape)[0],
      rowsFor({ references: pictures = [], mask }) {
        const shapes = [...(mask ? [mask.images.shape.slice(1)] : []), ...pictures.map(fittedShape)];
        return Object.fromEntries(
          shapes.map((shape, index) => [`${name}.${index + 1}`, codec.latentShapeFor(shape)]),
        );
      },
      async prepare({ references: pictures = [], mask, signal }) {
        // The image that is inpainted is the first reference.
        const latents = mask ? [tf.tidy(() => codec.encode(mask.images))] : [];
        try {
          for (const picture of pictures) {
            await yieldToEventLoop(signal);
            latents.push(await latentOf(picture));
          }
        } catch (error) {
          tf.dispose(latents);
          throw error;
        }
        return {
          positive: Object.fromEntries(latents.map((latent, index) => [`${name}.${index + 1}`, latent])),
        };
      },
    };
  },
};

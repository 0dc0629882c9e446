import { joinChannels } from '@langevin/backend';
import { conditionSchemas, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Conditioner } from './conditioner.js';

/** What a network that was trained to inpaint is told: the mask, and the latent of the image with the masked part grey. */
export const inpaintingMask: Conditioner = {
  type: 'mask',
  schema: conditionSchemas.mask,
  build(_, { name, latentShape, codec }) {
    if (latentShape.length !== 3)
      throw new InputError(`model.conditions.${name} is a mask, which needs a model of images.`);
    return {
      takes: latentShape.with(2, 1 + latentShape[2]),
      from: 'mask',
      prepare({ mask, tile }, given) {
        if (mask && given[name])
          throw new InputError(
            `An inpainting model makes its own condition.${name}, from the images and the mask.`,
          );
        if (given[name]) return {};
        if (!mask)
          throw new InputError('This is an inpainting model, which needs an image and a mask. Use inpaint.');
        const joined = tf.tidy(() => {
          const painted = tf.cast(tf.greater(mask.masks, 0), 'float32') as tf.Tensor4D;
          const latents = codec.encode(tf.mul(mask.images, tf.sub(1, painted)), { wraps: tile });
          const size = latents.shape.slice(1, 3) as [number, number];
          return joinChannels(tf.image.resizeNearestNeighbor(painted, size), latents);
        });
        return { positive: { [name]: joined } };
      },
    };
  },
};

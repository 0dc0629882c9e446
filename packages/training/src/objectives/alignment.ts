// Denoising, while the middle of the network also learns to follow a pretrained network's features (Yu et al. 2025).
import { Conditioning, layers, Scope } from '@langevin/backbones';
import { activate, rmsNorm, weightedLoss } from '@langevin/backend';
import { fields, InputError, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { checkData } from '../check-data.js';
import { denoising } from './denoising.js';
import type { ObjectivePlugin } from './objective.js';

const schema = section({
  weight: z.number().positive().default(0.5).describe('The weight of 1 − cosine, beside the denoising loss.'),
  width: fields.count.default(64).describe("The channels of the data's `condition.features`."),
});

export const alignment: ObjectivePlugin<typeof schema> = {
  type: 'alignment',
  schema,
  denoises: true,
  build({ weight, width }, { model, denoising: options }) {
    const { middleShape } = model;
    if (middleShape?.length !== 3) throw new InputError('The objective "alignment" needs a UNet on images.');
    const scope = new Scope();
    const hidden = layers.linear(scope.child('hidden'), middleShape[2], 2 * width);
    const output = layers.linear(scope.child('output'), 2 * width, width);
    const usual = denoising(options);
    return {
      parameters: scope.parameters,
      loss(context) {
        const { batch, own } = context;
        const { labels, tensors, dropped } = batch.conditioning;
        const { features, ...others } = tensors;
        const pass = (own as NonNullable<typeof own>).pass({ time: [] });
        const [count] = batch.samples.shape;
        let distance: tf.Tensor | undefined;
        const onMiddle = (middle: tf.Tensor): void => {
          const [predicted, target] = [output(activate(hidden(middle, pass), 'silu'), pass), features].map(
            (map) => rmsNorm(map as tf.Tensor, tf.ones([width])),
          );
          // At unit mean square, the mean squared error is 2·(1 − cosine).
          const weights = new Array<number>(count).fill(weight / 2 / count);
          distance = tf.keep(weightedLoss(predicted, target, { lossType: 'mse', weights }));
        };
        try {
          const conditioning = new Conditioning(labels, others, dropped);
          const denoised = usual.loss({ ...context, batch: { ...batch, conditioning } }, onMiddle);
          return tf.add(denoised, distance as tf.Tensor);
        } finally {
          distance?.dispose();
        }
      },
      checkData(dataset) {
        const { features, ...others } = dataset.condition ?? {};
        const shape = middleShape.with(2, width);
        if (String(features) !== String(shape))
          throw new InputError(
            `The objective "alignment" needs condition.features of [${shape.join(', ')}], as withPriors from @langevin/photos gives the data.`,
          );
        checkData(model, { ...dataset, condition: others });
      },
    };
  },
};

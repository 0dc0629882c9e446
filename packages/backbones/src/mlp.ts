import { activate, expectShape } from '@langevin/backend';
import { mlpSchema } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { conditioning } from './conditioning.js';
import { linear } from './layers.js';
import type { Backbone } from './registry.js';
import { initializers } from './scope.js';

/** For plain vectors, or for images taken as one. Each hidden layer is shifted by the time and the label. */
export const mlp: Backbone<typeof mlpSchema> = {
  type: 'mlp',
  schema: mlpSchema,
  conditions: ['vector'],
  build(
    { hiddenDims, activation, timeEmbeddingDim, dropout },
    { inputShape, outChannels, numLabels, condition },
    scope,
  ) {
    const places = inputShape.slice(0, -1);
    const features = tf.util.sizeFromShape([...inputShape]);
    const embed = conditioning(scope, { width: timeEmbeddingDim, numLabels, condition });
    // On a few features, the usual start is too smooth to learn a fine shape in a short run.
    const steep = { initializer: initializers.uniform(Math.max(features ** -0.5, 8 / features)) };
    const hidden = hiddenDims.map((width, index) => ({
      mix: linear(
        scope.child('layers', index, 'linear'),
        hiddenDims[index - 1] ?? features,
        width,
        index === 0 ? steep : {},
      ),
      shift: linear(scope.child('layers', index, 'time_emb_proj'), timeEmbeddingDim, width, {
        staysFloat: true,
      }),
    }));
    const output = linear(
      scope.child('output'),
      hiddenDims[hiddenDims.length - 1],
      tf.util.sizeFromShape([...places, outChannels]),
    );
    return (x, pass) => {
      expectShape('The input of the MLP', x, [null, ...inputShape]);
      const embedding = activate(embed(pass), activation);
      let h = tf.reshape(x, [-1, features]);
      for (const { mix, shift } of hidden)
        h = pass.dropout(activate(mix(h, pass, { residual: shift(embedding, pass) }), activation), dropout);
      return tf.reshape(output(h, pass), [-1, ...places, outChannels]);
    };
  },
};

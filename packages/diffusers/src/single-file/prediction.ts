// Whether a UNet predicts the noise or the velocity, which its shapes do not show.
import { buildBackbone } from '@langevin/backbones';
import { normalNoise, randomKey } from '@langevin/backend';
import { FrozenTensor } from '@langevin/backend/internal';
import { type Json, WeightFiles } from '@langevin/hub';
import { frozenModule } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { readConditionalUnet } from '../networks/conditional-unet.js';
import type { Contents } from './contents.js';
import type { Tensors } from './original-tensors.js';

/** The last part of the file's name, with hyphens between its words. */
export const ownName = ({ name }: Contents): string => name.replace(/.*[\\/]/, '').replace(/[_ ]/g, '-');

/** By the empty tensor that trainers add, by the metadata, or by the file's name. */
export const isMarkedVelocity = (contents: Contents): boolean =>
  contents.names.includes('v_pred') ||
  ['modelspec.prediction_type', 'modelspec.predict_key'].some((key) =>
    /^v/i.test(contents.metadata[key] ?? ''),
  ) ||
  contents.metadata.ss_v_parameterization === 'True' ||
  /v-?pred/i.test(ownName(contents));

const PROBE_SIDE = 16;

/**
 * At the last timestep the input is nearly all noise. So a UNet that predicts the noise gives its input back, and one
 * that predicts the velocity gives the negative of a blurred picture, which hardly follows the input.
 */
export async function probesAsVelocity({ name, parts }: Contents, config: Json): Promise<boolean> {
  const network = readConditionalUnet(config, name);
  const shape = [PROBE_SIDE, PROBE_SIDE, network.outChannels];
  const { parameters, forward } = buildBackbone(network.backbone, { ...network, inputShape: shape });
  const files = new WeightFiles(name, parts.get('unet/') as Tensors);
  files.check(parameters, { isPart: true });
  const module = frozenModule(
    'network',
    parameters,
    (parameter) => new FrozenTensor(files.stored(parameter)),
  );
  let slope: tf.Tensor | undefined;
  try {
    slope = tf.tidy(() => {
      const noise = normalNoise([randomKey(0)], shape);
      const sequence = tf.zeros([1, 1, network.condition?.sequence as number]);
      const output = forward(noise, module.weights.pass({ time: [999], tensors: { sequence } }));
      return tf.mean(tf.mul(output, noise));
    });
    return (await slope.data())[0] < 0.5;
  } finally {
    slope?.dispose();
    module.dispose();
  }
}

import {
  type BuiltAutoencoder,
  buildAutoencoder,
  type Pass,
  type Variation,
  type Weights,
} from '@langevin/backbones';
import { activate, combine, expectShape } from '@langevin/backend';
import {
  type AutoencoderConfig,
  type AutoencoderOptions,
  autoencoderSchema,
  InputError,
  parseConfig,
  parseOptions,
} from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type ModelOptions, modelOptionsSchema } from '../model-options.js';
import { Module } from '../weights/module.js';

const passOf = (weights: Weights, variation?: Variation): Pass => ({
  ...weights.pass({ time: [] }),
  ...variation,
});

/** Each level of the encoder after the first halves an image. */
const factorOf = ({ hiddenDims }: AutoencoderConfig['encoder']): number => 2 ** (hiddenDims.length - 1);

export const sizeMultipleOf = (encoder: AutoencoderConfig['encoder']): number =>
  factorOf(encoder) * (encoder.patchSize ?? 1);

/** The shape of an image's latent. */
export function latentShapeOf(
  { encoder }: Pick<AutoencoderConfig, 'encoder'>,
  [height, width]: readonly number[],
): number[] {
  const [factor, multiple] = [factorOf(encoder), sizeMultipleOf(encoder)];
  if (height % multiple !== 0 || width % multiple !== 0) {
    throw new InputError(
      `The model needs a width and height that are multiples of ${multiple}, not ${width}×${height}.`,
    );
  }
  return [height / factor, width / factor, encoder.latentDim];
}

/** A convolutional KL autoencoder. Its latents are not scaled: a latent model does that. */
export class Autoencoder {
  readonly config: AutoencoderConfig;
  readonly module: Module;
  readonly #network: BuiltAutoencoder;

  constructor(config: AutoencoderOptions, options: Omit<ModelOptions, 'classNames'> = {}) {
    this.config = parseConfig(autoencoderSchema, config, 'autoencoder');
    this.#network = buildAutoencoder(this.config);
    this.module = new Module(
      'autoencoder',
      this.#network.parameters,
      parseOptions(modelOptionsSchema, options, 'options'),
    );
  }

  /** The Gaussian over each image's latent. */
  encode(
    images: tf.Tensor,
    weights: Weights = this.module.weights,
    variation?: Variation,
  ): { mean: tf.Tensor; logVariance: tf.Tensor } {
    expectShape('The input of encode', images, [null, null, null, this.config.inputShape[2]]);
    latentShapeOf(this.config, images.shape.slice(1));
    return tf.tidy(() => {
      const [mean, logVariance] = tf.split(this.#network.encode(images, passOf(weights, variation)), 2, 3);
      return { mean, logVariance: clamp(logVariance, -30, 20) };
    });
  }

  decode(latents: tf.Tensor, weights: Weights = this.module.weights, variation?: Variation): tf.Tensor {
    expectShape('The input of decode', latents, [null, null, null, this.config.encoder.latentDim]);
    return tf.tidy(() => this.#network.decode(latents, passOf(weights, variation)));
  }

  /** @internal Standardises latents by the stored statistics of their patches, if there are any, or undoes that. */
  standardize(latents: tf.Tensor, isUndone = false): tf.Tensor {
    const { statistics } = this.#network;
    if (!statistics) return latents;
    const { latentDim, patchSize = 1, patchNormEpsilon = 0 } = this.config.encoder;
    const { weight } = this.module.weights.pass({ time: [] });
    const [mean, variance] = statistics.map((each) =>
      tf.reshape(tf.transpose(tf.reshape(weight(each), [latentDim, -1])), [patchSize, 1, -1]),
    );
    const deviation = tf.sqrt(tf.add(variance, patchNormEpsilon));
    const columns = (latents.shape[2] as number) / patchSize;
    const x = tf.reshape(latents, [-1, patchSize, columns, patchSize * latentDim]);
    const result = isUndone ? tf.add(tf.mul(x, deviation), mean) : tf.div(tf.sub(x, mean), deviation);
    return tf.reshape(result, latents.shape);
  }

  dispose(): void {
    this.module.dispose();
  }
}

/** As x + relu(low − x) − relu(x − high): the gradient of tfjs's own clip needs ops outside the op set. */
function clamp(x: tf.Tensor, low: number, high: number): tf.Tensor {
  return combine(
    [1, x],
    [1, activate(tf.add(combine([-1, x]), low), 'relu')],
    [-1, activate(tf.add(x, -high), 'relu')],
  );
}

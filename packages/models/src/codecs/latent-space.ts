import type { Variation } from '@langevin/backbones';
import { type AutoencoderConfig, autoencoderCodecSchema, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { ModelOptions } from '../model-options.js';
import type { Module } from '../weights/module.js';
import { Autoencoder, latentShapeOf, sizeMultipleOf } from './autoencoder.js';
import type { BuiltCodec, Codec } from './codec.js';

/** An autoencoder, with the shift and scale that suit its latents to diffusion. */
export class LatentSpace implements BuiltCodec {
  readonly autoencoder: Autoencoder;
  /** 1 over the deviation of the latents. It is set when the autoencoder's training ends. */
  measuredScale: number | undefined;

  constructor(
    readonly config: AutoencoderConfig & { readonly pretrained?: string },
    options: ModelOptions,
  ) {
    const { inputShape, encoder, decoder } = config;
    this.autoencoder = new Autoencoder({ inputShape, encoder, decoder }, options);
  }

  get modules(): readonly Module[] {
    return [this.autoencoder.module];
  }

  latentShapeFor(shape: readonly number[]): readonly number[] {
    return latentShapeOf(this.config, shape);
  }

  get sizeMultiple(): number {
    return sizeMultipleOf(this.config.encoder);
  }

  get isTrained(): boolean {
    return this.measuredScale !== undefined || this.config.pretrained !== undefined;
  }

  get scale(): number {
    return this.config.latentScaleFactor ?? this.measuredScale ?? 1;
  }

  /** The mean of each image's latent, standardised, shifted and scaled. */
  encode(images: tf.Tensor, variation?: Variation): tf.Tensor {
    if (this.config.pretrained && this.measuredScale === undefined)
      throw new InputError(
        'The pretrained autoencoder is not loaded. Give the model and its data to withPriors, from @langevin/photos.',
      );
    return tf.tidy(() => {
      const { mean } = this.autoencoder.encode(images, undefined, variation);
      return tf.mul(tf.sub(this.autoencoder.standardize(mean), this.config.latentShiftFactor), this.scale);
    });
  }

  /** From scaled latents to pixels in [-1, 1]. Another `decoder` brings its own scale, shift and statistics, if it has a scale. */
  decode(latents: tf.Tensor, decoder = this.autoencoder, variation?: Variation): tf.Tensor {
    const { latentScaleFactor = this.scale, latentShiftFactor } = decoder.config.latentScaleFactor
      ? decoder.config
      : this.config;
    return tf.tidy(() => {
      const unscaled = tf.add(tf.div(latents, latentScaleFactor), latentShiftFactor);
      const owner = decoder.config.latentScaleFactor ? decoder : this.autoencoder;
      return tf.clipByValue(decoder.decode(owner.standardize(unscaled, true), undefined, variation), -1, 1);
    });
  }
}

export const autoencoderCodec: Codec<typeof autoencoderCodecSchema> = {
  type: 'autoencoder',
  schema: autoencoderCodecSchema,
  build: (config, { inputShape, options }) => new LatentSpace({ ...config, inputShape }, options),
};

export function expectDecoderFor(space: LatentSpace | undefined, decoder: Autoencoder): void {
  if (!space) throw new InputError('The model draws pixels and not latents, so it takes no decoder.');
  const [needed, given] = [space.config, decoder.config].map(
    ({ encoder, inputShape }) =>
      `${encoder.latentDim} channels to ${inputShape[2]} at ${2 ** (encoder.hiddenDims.length - 1)} times the size`,
  );
  if (needed !== given) throw new InputError(`The decoder turns ${given}, but the model needs ${needed}.`);
}

import type { LDMConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { Autoencoder } from './autoencoder.js';
import type { ModelOptions } from './model-options.js';

export type LatentSpaceConfig = Pick<
  LDMConfig,
  'inputShape' | 'encoder' | 'decoder' | 'latentScaleFactor' | 'latentShiftFactor'
>;

/** An autoencoder, with the shift and scale that suit its latents to diffusion. */
export class LatentSpace {
  readonly autoencoder: Autoencoder;
  /** 1 over the deviation of the latents. It is set when the autoencoder's training ends. */
  measuredScale: number | undefined;

  constructor(
    readonly config: LatentSpaceConfig,
    options: ModelOptions,
  ) {
    const { inputShape, encoder, decoder } = config;
    this.autoencoder = new Autoencoder({ inputShape, encoder, decoder }, options);
  }

  get isTrained(): boolean {
    return this.measuredScale !== undefined;
  }

  get scale(): number {
    return this.config.latentScaleFactor ?? this.measuredScale ?? 1;
  }

  /** The mean of each image's latent, shifted and scaled. */
  encode(images: tf.Tensor): tf.Tensor {
    return tf.tidy(() =>
      tf.mul(tf.sub(this.autoencoder.encode(images).mean, this.config.latentShiftFactor), this.scale),
    );
  }

  /** From scaled latents to pixels in [-1, 1]. */
  decode(latents: tf.Tensor): tf.Tensor {
    return tf.tidy(() => {
      const unscaled = tf.add(tf.div(latents, this.scale), this.config.latentShiftFactor);
      return tf.clipByValue(this.autoencoder.decode(unscaled), -1, 1);
    });
  }
}

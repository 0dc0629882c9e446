import { InputError, type LDMConfig, type LDMOptions, ldmSchema, parseConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { Autoencoder, latentShapeOf } from '../autoencoder.js';
import { DiscreteModel } from '../discrete-model.js';
import type { ModelOptions } from '../model.js';
import type { Module } from '../module.js';

/** A DDPM on the latents of an autoencoder (Rombach et al. 2022). A trainer trains the autoencoder first. */
export class LDMModel extends DiscreteModel<LDMConfig> {
  readonly autoencoder: Autoencoder;

  constructor(config: LDMOptions, options: ModelOptions = {}) {
    const parsed = parseConfig(ldmSchema, config, 'model');
    const { inputShape, encoder, decoder, backbone } = parsed;
    super(parsed, { backbone, sampler: 'ddim', latentShape: latentShapeOf(parsed, inputShape) }, options);
    try {
      this.autoencoder = new Autoencoder({ inputShape, encoder, decoder }, options);
    } catch (error) {
      this.network.dispose();
      throw error;
    }
  }

  /** A new model on a copy of a trained autoencoder, such as one from diffusers. Training leaves that copy frozen. */
  static on(
    autoencoder: Autoencoder,
    config: Partial<Omit<LDMOptions, 'encoder' | 'decoder'>>,
    options: Omit<ModelOptions, 'weights'> = {},
  ): LDMModel {
    const latentScaleFactor = config.latentScaleFactor ?? autoencoder.config.latentScaleFactor;
    if (latentScaleFactor === undefined) {
      throw new InputError(
        'The autoencoder does not know the scale of its latents. Give latentScaleFactor, such as that of the model that it came from.',
      );
    }
    const model = new LDMModel({ ...autoencoder.config, ...config, latentScaleFactor }, options);
    model.autoencoder.module.setWeights(autoencoder.module.weights.flat);
    model.measurements = { latentScaleFactor };
    return model;
  }

  override get modules(): readonly Module[] {
    return [this.network, this.autoencoder.module];
  }

  /** The config's, or else 1 over the deviation of the latents, measured when the autoencoder's training ends. */
  get latentScaleFactor(): number {
    return this.config.latentScaleFactor ?? this.measurements.latentScaleFactor ?? 1;
  }

  /** The mean of each image's latent, shifted and scaled for diffusion. */
  override encode(images: tf.Tensor): tf.Tensor {
    return tf.tidy(() =>
      tf.mul(
        tf.sub(this.autoencoder.encode(images).mean, this.config.latentShiftFactor),
        this.latentScaleFactor,
      ),
    );
  }

  /** From scaled latents to pixels in [-1, 1]. */
  override decode(latents: tf.Tensor): tf.Tensor {
    return tf.tidy(() => {
      const unscaled = tf.add(tf.div(latents, this.latentScaleFactor), this.config.latentShiftFactor);
      return tf.clipByValue(this.autoencoder.decode(unscaled), -1, 1);
    });
  }

  override latentShapeFor(shape: readonly number[]): readonly number[] {
    return latentShapeOf(this.config, shape);
  }
}

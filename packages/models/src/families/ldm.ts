import { InputError, type LDMConfig, type LDMOptions, ldmSchema, parseConfig } from '@langevin/config';
import type { Autoencoder } from '../codecs/autoencoder.js';
import type { LatentSpace } from '../codecs/latent-space.js';
import { DiscreteModel } from '../discrete-model.js';
import type { ModelOptions } from '../model-options.js';

/** A DDPM on the latents of an autoencoder (Rombach et al. 2022). A trainer trains the autoencoder first. */
export class LDMModel extends DiscreteModel<LDMConfig> {
  /** @internal */
  declare readonly latentSpace: LatentSpace;

  constructor(config: LDMOptions, options: ModelOptions = {}) {
    const parsed = parseConfig(ldmSchema, config, 'model');
    super(parsed, { backbone: parsed.backbone, sampler: 'ddim', latentSpace: parsed }, options);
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
    const { frozen } = autoencoder.module.weights.layout;
    model.autoencoder.module.rebase({ source: autoencoder.module, isFrozen: (name) => frozen.has(name) });
    model.latentSpace.measuredScale = latentScaleFactor;
    return model;
  }

  get autoencoder(): Autoencoder {
    return this.latentSpace.autoencoder;
  }

  /** The config's, or else 1 over the deviation of the latents, measured when the autoencoder's training ends. */
  get latentScaleFactor(): number {
    return this.latentSpace.scale;
  }
}

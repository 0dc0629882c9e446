import { type DDPMConfig, type DDPMOptions, ddpmSchema, parseConfig } from '@langevin/config';
import { DiscreteModel } from '../discrete-model.js';
import type { ModelOptions } from '../model-options.js';

/** A denoising diffusion probabilistic model (Ho et al. 2020). */
export class DDPMModel extends DiscreteModel<DDPMConfig> {
  constructor(config: DDPMOptions, options: ModelOptions = {}) {
    const parsed = parseConfig(ddpmSchema, config, 'model');
    super(parsed, { backbone: parsed.backbone, sampler: 'ddpm' }, options);
  }
}

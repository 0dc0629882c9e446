import type { AnyModelOptions } from '@langevin/config';
import type { DiscreteSchedule } from '@langevin/schedules';
import { DiffusionModel } from '../model.js';
import type { ModelOptions } from '../model-options.js';
import { ofFamily } from './family.js';

/** A denoising diffusion probabilistic model (Ho et al. 2020). */
export class DDPMModel extends DiffusionModel {
  declare readonly schedule: DiscreteSchedule;

  constructor(config: AnyModelOptions, options?: ModelOptions) {
    super(ofFamily('ddpm', config), options);
  }
}

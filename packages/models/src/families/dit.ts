import type { AnyModelOptions } from '@langevin/config';
import type { DiscreteSchedule } from '@langevin/schedules';
import { DiffusionModel } from '../model.js';
import type { ModelOptions } from '../model-options.js';
import { ofFamily } from './family.js';

/** A DDPM on a diffusion transformer. Other families take the same network as `backbone: { type: 'dit' }`. */
export class DiTModel extends DiffusionModel {
  declare readonly schedule: DiscreteSchedule;

  constructor(config: AnyModelOptions, options?: ModelOptions) {
    super(ofFamily('dit', config), options);
  }
}

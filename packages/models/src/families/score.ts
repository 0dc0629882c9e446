import type { AnyModelOptions } from '@langevin/config';
import { DiffusionModel } from '../model.js';
import type { ModelOptions } from '../model-options.js';
import { ofFamily } from './family.js';

/** A score model in continuous time (Song et al. 2021), with a preconditioned network (Karras et al. 2022). */
export class ScoreDiffusionModel extends DiffusionModel {
  constructor(config: AnyModelOptions, options?: ModelOptions) {
    super(ofFamily('score', config), options);
  }
}

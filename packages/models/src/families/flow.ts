import type { AnyModelOptions } from '@langevin/config';
import { DiffusionModel } from '../model.js';
import type { ModelOptions } from '../model-options.js';
import { ofFamily } from './family.js';

/** Rectified flow (Liu et al. 2023): x = (1 − t)·x0 + t·noise, and `predict` gives the velocity. */
export class FlowModel extends DiffusionModel {
  constructor(config: AnyModelOptions, options?: ModelOptions) {
    super(ofFamily('flow', config), options);
  }
}

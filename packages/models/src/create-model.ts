import { type DDPMOptions, lookUp } from '@langevin/config';
import { DDPMModel } from './families/ddpm.js';
import type { DiffusionModel, ModelOptions } from './model.js';

const FAMILIES = { ddpm: DDPMModel };

/** The config of any family. Without `type` it is a DDPM's. */
export type AnyModelOptions = DDPMOptions;

/** Builds the family that `config.type` names. */
export function createModel(config: AnyModelOptions, options: ModelOptions = {}): DiffusionModel {
  const Family = lookUp(FAMILIES, config?.type ?? 'ddpm', 'model type');
  return new Family(config as never, options);
}

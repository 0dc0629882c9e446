import { type AnyModelOptions, modelParts } from '@langevin/config';
import type { DiffusionModel } from '../model.js';
import type { ModelOptions } from '../model-options.js';
import { DDIMModel } from './ddim.js';
import { DDPMModel } from './ddpm.js';
import { DiTModel } from './dit.js';
import { FlowModel } from './flow.js';
import { LDMModel } from './ldm.js';
import { ScoreDiffusionModel } from './score.js';

const FAMILIES = {
  ddpm: DDPMModel,
  ddim: DDIMModel,
  score: ScoreDiffusionModel,
  ldm: LDMModel,
  dit: DiTModel,
  flow: FlowModel,
};

/** The model of a config, as the class of its family. */
export function createModel(config: AnyModelOptions, options: ModelOptions = {}): DiffusionModel {
  return new FAMILIES[modelParts(config).type](config, options);
}

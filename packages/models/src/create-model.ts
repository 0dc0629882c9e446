import {
  type DDIMOptions,
  type DDPMOptions,
  type DiTOptions,
  type FlowOptions,
  type LDMOptions,
  lookUp,
  type ScoreOptions,
} from '@langevin/config';
import { DDIMModel } from './families/ddim.js';
import { DDPMModel } from './families/ddpm.js';
import { DiTModel } from './families/dit.js';
import { FlowModel } from './families/flow.js';
import { LDMModel } from './families/ldm.js';
import { ScoreDiffusionModel } from './families/score.js';
import type { DiffusionModel } from './model.js';
import type { ModelOptions } from './model-options.js';

const FAMILIES = {
  ddpm: DDPMModel,
  ddim: DDIMModel,
  score: ScoreDiffusionModel,
  ldm: LDMModel,
  dit: DiTModel,
  flow: FlowModel,
};

/** The config of any family. Without `type` it is a DDPM's. */
export type AnyModelOptions =
  DDPMOptions | DDIMOptions | ScoreOptions | LDMOptions | DiTOptions | FlowOptions;

/** Builds the family that `config.type` names. */
export function createModel(config: AnyModelOptions, options: ModelOptions = {}): DiffusionModel {
  const Family = lookUp(FAMILIES, config?.type ?? 'ddpm', 'model type');
  return new Family(config as never, options);
}

import { type DiTConfig, type DiTOptions, ditSchema, parseConfig } from '@langevin/config';
import { DiscreteModel } from '../discrete-model.js';
import type { ModelOptions } from '../model-options.js';

/** A DDPM on a diffusion transformer. Other families take the same network as `backbone: { type: 'dit' }`. */
export class DiTModel extends DiscreteModel<DiTConfig> {
  constructor(config: DiTOptions, options: ModelOptions = {}) {
    const parsed = parseConfig(ditSchema, config, 'model');
    const { patchSize, hiddenSize, depth, numHeads, mlpRatio, dropout, mlpNormEpsilon } = parsed;
    const backbone = {
      type: 'dit',
      patchSize,
      hiddenSize,
      depth,
      numHeads,
      mlpRatio,
      dropout,
      mlpNormEpsilon,
    };
    super(parsed, { backbone, sampler: parsed.learnSigma ? 'ddpm' : 'ddim' }, options);
  }
}

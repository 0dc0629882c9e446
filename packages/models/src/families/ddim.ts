import { type DDIMConfig, type DDIMOptions, ddimSchema, InputError, parseConfig } from '@langevin/config';
import type { SolverOptions } from '@langevin/samplers';
import type { SamplerDefaults } from '@langevin/samplers/solver';
import type { Tensor } from '@tensorflow/tfjs-core';
import { DiscreteModel } from '../discrete-model.js';
import { type InvertOptions, inversionDefaults, invert } from '../editing/invert.js';
import type { ModelOptions } from '../model-options.js';
import type { GenerateInput } from '../sampling/generate.js';

/** A DDPM that samples in few steps, deterministically unless `eta` is above 0 (Song et al. 2021). */
export class DDIMModel extends DiscreteModel<DDIMConfig> {
  constructor(config: DDIMOptions, options: ModelOptions = {}) {
    const parsed = parseConfig(ddimSchema, config, 'model');
    super(parsed, { backbone: parsed.backbone, sampler: 'ddim' }, options);
  }

  /** From images to the noise that `ddimSample` takes back to them. */
  ddimReverse(images: Tensor, options: InvertOptions = {}): Promise<Tensor> {
    return invert(this, images, options);
  }

  /** `generate` with DDIM. From given noise, its defaults are those that undo `ddimReverse`. */
  async ddimSample(options: Omit<GenerateInput, 'sampler'> = {}): Promise<Tensor> {
    if (((options as GenerateInput).sampler ?? 'ddim') !== 'ddim')
      throw new InputError('ddimSample takes no other sampler. Use generate.');
    return this.generate({ ...(options.noise && inversionDefaults(this)), ...options, sampler: 'ddim' });
  }

  /** @internal */
  override samplerDefaults(sampler: SolverOptions['sampler']): SamplerDefaults {
    const { eta, spacing } = this.config;
    const own = { eta, spacing: spacing === 'uniform' ? undefined : spacing };
    return { ...super.samplerDefaults(sampler), ...(sampler === 'ddim' && own) };
  }
}

import { type AnyModelOptions, InputError } from '@langevin/config';
import type { DiscreteSchedule } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';
import { type InvertOptions, inversionDefaults, invert } from '../editing/invert.js';
import { DiffusionModel } from '../model.js';
import type { ModelOptions } from '../model-options.js';
import type { GenerateInput } from '../sampling/generate.js';
import { ofFamily } from './family.js';

/** A DDPM that samples in few steps, deterministically unless `eta` is above 0 (Song et al. 2021). */
export class DDIMModel extends DiffusionModel {
  declare readonly schedule: DiscreteSchedule;

  constructor(config: AnyModelOptions, options?: ModelOptions) {
    super(ofFamily('ddim', config), options);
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
}

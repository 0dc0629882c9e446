import type { ConditionTensors } from '@langevin/backbones';
import { combine } from '@langevin/backend';
import { InputError, parseConfig, type ScoreConfig, type ScoreOptions, scoreSchema } from '@langevin/config';
import { varianceExploding, variancePreserving } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { Labels } from '../conditioners/labels.js';
import type { Times } from '../denoising-model.js';
import { DiffusionModel } from '../model.js';
import type { ModelOptions } from '../model-options.js';

/** A score model in continuous time (Song et al. 2021), with a preconditioned network (Karras et al. 2022). */
export class ScoreDiffusionModel extends DiffusionModel<ScoreConfig> {
  constructor(config: ScoreOptions, options: ModelOptions = {}) {
    const parsed = parseConfig(scoreSchema, config, 'model');
    const { sde, sigmaMin, sigmaMax, betaMin, betaMax, backbone } = parsed;
    const schedule =
      sde === 've' ? varianceExploding({ sigmaMin, sigmaMax }) : variancePreserving({ betaMin, betaMax });
    super(parsed, { schedule, backbone, sampler: 'dpm++2m' }, options);
  }

  /** ∇ log p(x) at a time from 0 to 1, which is (α·x0 − x)/σ², times `scoreScaling`. */
  score(x: tf.Tensor, t: Times, labels?: Labels, condition?: ConditionTensors | null): tf.Tensor {
    const levels = this.levelsOf(x, t);
    if (levels.some(({ sigma }) => sigma === 0))
      throw new InputError('There is no noise at t = 0, so the score is not defined there.');
    const gains = levels.map(({ sigma }) => this.config.scoreScaling / sigma ** 2);
    return tf.tidy(() =>
      combine(
        [levels.map(({ alpha }, index) => alpha * gains[index]), this.denoise(x, t, labels, condition).x0],
        [gains.map((gain) => -gain), x],
      ),
    );
  }
}

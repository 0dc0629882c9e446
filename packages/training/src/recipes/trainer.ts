// What a recipe fills in where a training config is silent. docs/hyperparameters.md has the trials.
import type { TrainingOptions } from '@langevin/config';
import type { DiffusionModel } from '@langevin/models';
import { isClippedPrediction } from '../trainer-options.js';
import type { Section } from './model.js';

/** The size of network that the peak learning rates suit. Larger ones get less, by the root of their size. */
const SMALL_NETWORK = 400_000;
const PEAK_RATES = { muon: 5e-3, adamw: 3e-3, fineTuning: 1e-3 };

/** Adapters start at zero and cannot upset the network at once, so their warm-up is short. */
const LORA_DEFAULTS = { learningRate: 5e-3, warmupSteps: 10 };

function lossDefaults(model: DiffusionModel): TrainingOptions {
  const { config, backbone, latentShape } = model;
  if (config.predictionType === 'sample' && latentShape.length === 3) {
    // It takes more noise to hide a larger image. A transformer needs longer to learn the layout.
    const forSize = 4 * (Math.sqrt(latentShape[0] * latentShape[1]) / 32) ** 0.7;
    const timestepShift = Number(Math.max(forSize, backbone.type === 'dit' ? 4 : 1).toPrecision(2));
    // Patches leave a faint grain, which a white or black background sheds by being clipped.
    // Guidance would carry a difference of two overshoots into the picture, and a text model leans on guidance.
    const allowOvershoot =
      !config.textEncoder &&
      backbone.type === 'unet' &&
      Number(backbone.patchSize) > 1 &&
      isClippedPrediction(model);
    return { lossWeighting: 'velocity', timestepSampling: 'logit_normal', timestepShift, allowOvershoot };
  }
  // The middle levels decide the class.
  return config.type === 'ddpm' ? { timestepSampling: 'mode' } : {};
}

export function trainerDefaults(
  model: DiffusionModel,
  given: Section,
  { isFineTuning, lora }: { isFineTuning: boolean; lora?: boolean },
): TrainingOptions {
  // Published weights were trained with AdamW, and are fine-tuned with it.
  const optimizer = isFineTuning || given.optimizer === 'adamw' ? 'adamw' : 'muon';
  const peak = PEAK_RATES[isFineTuning ? 'fineTuning' : optimizer];
  const size = model.network.parameters.reduce((total, parameter) => total + parameter.size, 0);
  const scaled = (rate: number): number =>
    Number((rate * Math.min(1, Math.sqrt(SMALL_NETWORK / size))).toPrecision(2));
  return {
    optimizer,
    learningRate: scaled(peak),
    ...(!given.objective &&
      (!isFineTuning || model.config.predictionType === 'sample') &&
      lossDefaults(model)),
    ...(!given.objective && model.config.type === 'score' && { timestepSampling: 'logit_normal' }),
    ...(lora && LORA_DEFAULTS),
    // For Stable Diffusion that is the customary 1e-4.
    ...(lora && model.config.textEncoder && { learningRate: scaled(LORA_DEFAULTS.learningRate) }),
  };
}

// What the command line fills in where a config is silent: a small network that fits the images.
import type { Dataset } from '@langevin/data';
import type { Section } from '../config-file.js';

/** Levels until the image is at most 8 pixels across. Images as small as MNIST's get half the width. */
function unetWidths([height, width, channels]: readonly number[]): number[] {
  const levels = Math.max(2, 1 + Math.ceil(Math.log2(Math.max(height, width) / 8)));
  const base = height * width * channels <= 1024 ? 16 : 32;
  return [1, 2, 2, 4, 4, 8, 8, 8].slice(0, levels).map((factor) => base * factor);
}

export const isSection = (value: unknown): value is Section =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function withBackbone(given: unknown, shape: readonly number[]): unknown {
  const backbone = given ?? {};
  if (!isSection(backbone) || (backbone.type ?? 'unet') !== 'unet') return backbone;
  const widths = unetWidths(shape);
  const { channelMult } = backbone;
  const followsRatios = Array.isArray(channelMult) && channelMult.every(Number.isInteger);
  return {
    hiddenDims: followsRatios ? channelMult.map((factor) => widths[0] * factor) : widths,
    ...backbone,
  };
}

export function withModelDefaults(
  given: Section,
  { shape, numClasses }: Pick<Dataset, 'shape' | 'numClasses'>,
): Section {
  const model: Section = { inputShape: shape, numClasses, ...given };
  const timesteps = isSection(given.noiseSchedule) ? given.noiseSchedule : {};
  const limit = Array.isArray(timesteps.betas) ? timesteps.betas.length : timesteps.numTimesteps;
  return {
    sampler: 'ddim',
    numInferenceSteps: Number.isInteger(limit) && (limit as number) > 1 ? Math.min(20, limit as number) : 20,
    cfgScale: model.numClasses !== 0 && model.labelDropout !== 0 ? 2 : 1,
    ...model,
    backbone: withBackbone(given.backbone, shape),
  };
}

export function trainingDefaults(): Section {
  return { steps: 2000, learningRate: 3e-3 };
}

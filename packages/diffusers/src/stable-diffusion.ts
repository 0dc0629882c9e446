// What the pipelines of Stable Diffusion add to their parts' configs.
import { InputError, warn } from '@langevin/config';
import type { Folder, Json } from '@langevin/hub';
import type { NetworkConfig } from './network-config.js';

/** The pipelines mend the scheduler configs of early releases. */
const MENDED = { steps_offset: 1, clip_sample: false };
const USUAL = { scheduler: MENDED, cfgScale: 7.5, numInferenceSteps: 50 };
const CONSISTENCY = { scheduler: {}, cfgScale: 8.5, numInferenceSteps: 4 };

export const TEXT_PIPELINES: Record<
  string,
  { scheduler: Json; cfgScale: number; numInferenceSteps: number }
> = {
  StableDiffusionPipeline: USUAL,
  StableDiffusionImg2ImgPipeline: USUAL,
  StableDiffusionInpaintPipeline: { ...USUAL, scheduler: { steps_offset: 1, skip_prk_steps: true } },
  LatentConsistencyModelPipeline: CONSISTENCY,
  LatentConsistencyModelImg2ImgPipeline: CONSISTENCY,
};

const LATER_MODELS = [
  [/^StableDiffusionXL/, 'SDXL'],
  [/^StableDiffusion3/, 'Stable Diffusion 3'],
  [/^StableCascade/, 'Stable Cascade'],
  [/^Flux/, 'FLUX'],
] as const;

export function refuseLaterModels({ name }: Folder, index: Json | undefined): void {
  const [, model] = LATER_MODELS.find(([pattern]) => pattern.test(String(index?._class_name))) ?? [];
  if (model)
    throw new InputError(
      `${name} is ${model} (${index?._class_name}), which Langevin does not support. It runs Stable Diffusion 1 and 2.`,
    );
}

export function warnOfSafetyChecker({ name }: Folder, index: Json | undefined): void {
  if ((index?.safety_checker as unknown[] | undefined)?.[1])
    warn(`${name} has a safety checker, which Langevin does not run. Its images are not filtered.`);
}

/** The keys of the model's config that say how it samples, and its mended scheduler config. */
export function textPipeline(
  pipeline: string | undefined,
  { backbone, condition }: NetworkConfig,
  scheduler: Json,
): { scheduler: Json; config: object } {
  const { scheduler: mended, ...usual } = TEXT_PIPELINES[pipeline ?? 'StableDiffusionPipeline'];
  const isConsistency = scheduler._class_name === 'LCMScheduler';
  return {
    scheduler: { ...scheduler, ...mended },
    config: {
      ...usual,
      ...(isConsistency && { numInferenceSteps: CONSISTENCY.numInferenceSteps }),
      // The consistency pipelines never take a second pass.
      ...(pipeline?.startsWith('LatentConsistency') && !backbone.guidanceEmbeddingDim && { cfgScale: 1 }),
      condition,
      ...(condition?.image && { inpainting: true }),
    },
  };
}

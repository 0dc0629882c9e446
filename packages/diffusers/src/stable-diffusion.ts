// What the pipelines of Stable Diffusion add to their parts' configs.
import { InputError } from '@langevin/config';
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
  StableDiffusionInpaintPipelineLegacy: USUAL,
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

/** Models that were distilled for a few unguided steps. Only their names tell them from their teachers. */
const FEW_STEP_MODELS = [
  // It was trained at four noise levels, and an edit needs more than one.
  { name: /\bsd[ -]?turbo\b/i, numInferenceSteps: 4 },
  { name: /\bsdxs\b/i, numInferenceSteps: 1 },
];

/** The last part of a path, URL or model id. In the hub's cache, that is the part above `snapshots`. */
const ownName = (source: string): string =>
  source
    .replace(/^(https?:[^?#]*).*/i, '$1')
    .replace(/[\\/](snapshots|resolve)[\\/][^\\/]+[\\/]?$/, '')
    .split(/[\\/]/)
    .findLast(Boolean)
    ?.replaceAll('_', '-') ?? '';

/** How a model samples, if one of its `sources` has a known name. */
export function fewStepDefaults(sources: readonly string[]): object | undefined {
  const known = FEW_STEP_MODELS.find(({ name }) => sources.some((source) => name.test(ownName(source))));
  return known && { numInferenceSteps: known.numInferenceSteps, cfgScale: 1 };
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

// The pipelines of Stable Diffusion 1 and 2, and of the consistency models that were distilled from them.
import type { Json } from '@langevin/hub';
import { readConditionalUnet } from '../networks/conditional-unet.js';
import { readScheduler } from '../schedulers/config.js';
import type { Pipeline } from './pipeline.js';

const CONSISTENCY_STEPS = 4;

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
function fewStepDefaults(sources: readonly string[]): object | undefined {
  const known = FEW_STEP_MODELS.find(({ name }) => sources.some((source) => name.test(ownName(source))));
  return known && { numInferenceSteps: known.numInferenceSteps, cfgScale: 1 };
}

/** `mended` is what the pipeline changes in the scheduler configs of early releases. */
const pipeline = (mended: Json, { isConsistency = false } = {}): Pipeline => ({
  network: 'unet',
  autoencoder: 'vae',
  networkClasses: ['UNet2DConditionModel'],
  readNetwork: readConditionalUnet,
  config({ folder, index, network, scheduler }) {
    const { sampling, ...rest } = readScheduler(
      { ...scheduler, config: { ...scheduler.config, ...mended } },
      network,
    );
    // The consistency pipelines never take a second pass.
    const builtInScale = network.backbone.guidanceEmbeddingDim ? 8.5 : 1;
    return {
      ...rest,
      // Model cards ask for a guidance of 0 to turn it off, and count an edit's strength in steps.
      sampling: { ...sampling, minGuidance: 1, strengthBy: 'steps' },
      cfgScale: isConsistency ? builtInScale : 7.5,
      numInferenceSteps:
        isConsistency || scheduler.config._class_name === 'LCMScheduler' ? CONSISTENCY_STEPS : 50,
      ...fewStepDefaults([folder.name, folder.location ?? '', String(index?._name_or_path)]),
      labelDropout: 0,
      // The inpainting UNet reads a mask and a masked latent beside its input.
      ...(network.condition?.image && { conditions: { inpainting: { type: 'mask' } } }),
      condition: { sequence: network.condition?.sequence },
    };
  },
});

const usual = pipeline({ steps_offset: 1, clip_sample: false });
const consistency = pipeline({}, { isConsistency: true });

export const TEXT_PIPELINES: Record<string, Pipeline> = {
  StableDiffusionPipeline: usual,
  StableDiffusionImg2ImgPipeline: usual,
  StableDiffusionInpaintPipelineLegacy: usual,
  StableDiffusionInpaintPipeline: pipeline({ steps_offset: 1, skip_prk_steps: true }),
  LatentConsistencyModelPipeline: consistency,
  LatentConsistencyModelImg2ImgPipeline: consistency,
};

// The pipelines of Stable Diffusion 1 and 2, and of the consistency models that were distilled from them.
import type { Json } from '@langevin/hub';
import { readConditionalUnet } from '../networks/conditional-unet.js';
import { readScheduler } from '../schedulers/config.js';
import { fewStepsOf } from './few-steps.js';
import { type Pipeline, textCondition } from './pipeline.js';

const CONSISTENCY_STEPS = 4;

/** `mended` is what the pipeline changes in the scheduler configs of early releases. */
export const stableDiffusion = (mended: Json, { isConsistency = false, guidance = 7.5 } = {}): Pipeline => ({
  network: 'unet',
  autoencoder: 'vae',
  networkClasses: ['UNet2DConditionModel'],
  readNetwork: readConditionalUnet,
  config(parts) {
    const { network, scheduler } = parts;
    const { scheduler: needed, ...fewSteps } = fewStepsOf(parts) ?? {};
    const { sampling, ...rest } = readScheduler(
      { ...scheduler, config: { ...scheduler.config, ...mended, ...needed } },
      network,
    );
    // The consistency pipelines never take a second pass.
    const builtInScale = network.backbone.guidanceEmbeddingDim ? 8.5 : 1;
    return {
      ...rest,
      // Model cards ask for a guidance of 0 to turn it off, and count an edit's strength in steps.
      sampling: { ...sampling, minGuidance: 1, strengthBy: 'steps' },
      cfgScale: isConsistency ? builtInScale : guidance,
      numInferenceSteps:
        isConsistency || scheduler.config._class_name === 'LCMScheduler' ? CONSISTENCY_STEPS : 50,
      ...fewSteps,
      labelDropout: 0,
      conditions: {
        sequence: textCondition({ subfolder: 'text_encoder', attendsToPadding: true }),
        // The inpainting UNet reads a mask and a masked latent beside its input.
        ...(network.condition?.image && { inpainting: { type: 'mask' } }),
      },
    };
  },
});

const usual = stableDiffusion({ steps_offset: 1, clip_sample: false });
const consistency = stableDiffusion({}, { isConsistency: true });

export const STABLE_DIFFUSION_PIPELINES: Record<string, Pipeline> = {
  StableDiffusionPipeline: usual,
  StableDiffusionImg2ImgPipeline: usual,
  StableDiffusionInpaintPipelineLegacy: usual,
  StableDiffusionInpaintPipeline: stableDiffusion({ steps_offset: 1, skip_prk_steps: true }),
  LatentConsistencyModelPipeline: consistency,
  LatentConsistencyModelImg2ImgPipeline: consistency,
};

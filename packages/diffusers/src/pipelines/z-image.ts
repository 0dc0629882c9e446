// The pipelines of Z-Image and Z-Image Turbo.
import { readZImage } from '../networks/z-image.js';
import { readFlowScheduler } from '../schedulers/flow.js';
import { type Pipeline, textCondition } from './pipeline.js';

/** No config says whether a model is distilled, but Turbo's scheduler has a shift of 3, and its teacher's has this. */
const TEACHER_SHIFT = 6;

const zImage: Pipeline = {
  network: 'transformer',
  autoencoder: 'vae',
  networkClasses: ['ZImageTransformer2DModel'],
  readNetwork: readZImage,
  latents: { patchSize: 2, isShifted: true },
  config({ scheduler }) {
    const { sampling, ...rest } = readFlowScheduler(scheduler, { patchSize: 2 });
    const isTeacher = sampling.shift === TEACHER_SHIFT;
    return {
      ...rest,
      sampling: { ...sampling, minGuidance: 1 },
      // Z-Image's own scale of guidance is ours less 1.
      ...(isTeacher ? { numInferenceSteps: 50, cfgScale: 6 } : { numInferenceSteps: 8, cfgScale: 1 }),
      labelDropout: 0,
      conditions: {
        sequence: textCondition({
          subfolder: 'text_encoder',
          hiddenStates: [-2],
          chat: { enable_thinking: true },
        }),
      },
    };
  },
};

export const Z_IMAGE_PIPELINES: Record<string, Pipeline> = {
  ZImagePipeline: zImage,
  ZImageImg2ImgPipeline: zImage,
  ZImageInpaintPipeline: zImage,
};

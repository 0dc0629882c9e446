// The pipelines of FLUX.2 klein, distilled and base.
import { readFlux2 } from '../networks/flux2.js';
import { EMPIRICAL_SHIFT, readFlowScheduler } from '../schedulers/flow.js';
import { type Pipeline, textCondition } from './pipeline.js';

const klein: Pipeline = {
  network: 'transformer',
  autoencoder: 'vae',
  networkClasses: ['Flux2Transformer2DModel'],
  readNetwork: readFlux2,
  latents: { patchSize: 2 },
  config({ index, scheduler }) {
    const { sampling, ...rest } = readFlowScheduler(scheduler, { patchSize: 2, pieces: EMPIRICAL_SHIFT });
    return {
      ...rest,
      sampling: { ...sampling, minGuidance: 1 },
      ...(index?.is_distilled
        ? { numInferenceSteps: 4, cfgScale: 1 }
        : { numInferenceSteps: 50, cfgScale: 4 }),
      labelDropout: 0,
      conditions: {
        sequence: textCondition({
          subfolder: 'text_encoder',
          attendsToPadding: true,
          hiddenStates: [9, 18, 27],
          chat: { enable_thinking: false },
        }),
        references: { type: 'references' },
      },
    };
  },
};

export const FLUX2_PIPELINES: Record<string, Pipeline> = {
  Flux2KleinPipeline: klein,
  Flux2KleinInpaintPipeline: klein,
};

// The pipelines around a UNet2DModel, on pixels or on latents.
import { readUnet } from '../networks/unet.js';
import { readScheduler } from '../schedulers/config.js';
import type { Pipeline } from './pipeline.js';

/** With `sampler`, the pipeline makes a scheduler of its own class from any saved config. */
const pipeline = (sampler?: string): Pipeline => ({
  network: 'unet',
  networkClasses: ['UNet2DModel'],
  readNetwork: readUnet,
  config: ({ network, scheduler }) => ({
    ...readScheduler(scheduler, network, sampler),
    // Nothing says that the last class is a null class.
    numClasses: network.numLabels,
    labelDropout: 0,
  }),
});

export const UNCONDITIONAL_PIPELINES: Record<string, Pipeline> = {
  DDPMPipeline: pipeline(),
  DDIMPipeline: pipeline('ddim'),
  PNDMPipeline: pipeline('pndm'),
  LDMPipeline: { ...pipeline(), autoencoder: 'vqvae' },
};

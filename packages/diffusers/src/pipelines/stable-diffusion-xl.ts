// The pipelines of SDXL, and of its distilled and pruned forks.
import { InputError } from '@langevin/config';
import { listedClass } from './parts.js';
import { type Pipeline, type PipelineConditions, textCondition } from './pipeline.js';
import { stableDiffusion } from './stable-diffusion.js';

const sdxl = (base: Pipeline): Pipeline => ({
  ...base,
  config(parts) {
    const { folder, index, network } = parts;
    const { sizeWidth, condition } = network;
    if (index && !listedClass(index, 'text_encoder'))
      throw new InputError(
        `${folder.name} is SDXL's refiner, which Langevin does not support. Use the base model.`,
      );
    if (!sizeWidth || !condition?.vector)
      throw new InputError(
        `${folder.name} is listed as SDXL, but its UNet has no addition_embed_type "text_time".`,
      );
    if (!network.backbone.cosineFirst || network.backbone.frequencyShift)
      throw new InputError(`${folder.name}: SDXL's UNet needs flip_sin_to_cos true and freq_shift 0.`);
    const text = (subfolder: string): PipelineConditions[string] => ({
      ...textCondition({ subfolder, attendsToPadding: true, hiddenStates: [-2] }),
      zeroNegative: index?.force_zeros_for_empty_prompt !== false,
    });
    const config = base.config(parts);
    return {
      ...config,
      // The UNet joins the sequences, and then the vectors, in the order of their names.
      conditions: {
        ...config.conditions,
        sequence: text('text_encoder'),
        sequence2: { ...text('text_encoder_2'), pooled: 'pooled' },
        pooled: { type: 'pooled', length: condition.vector - 6 * sizeWidth },
        size: { type: 'size', width: sizeWidth },
      },
    };
  },
});

const usual = sdxl(stableDiffusion({}, { guidance: 5 }));

export const SDXL_PIPELINES: Record<string, Pipeline> = {
  StableDiffusionXLPipeline: usual,
  StableDiffusionXLImg2ImgPipeline: usual,
  StableDiffusionXLInpaintPipeline: sdxl(stableDiffusion({})),
};

// How a run is guided: by a second pass of the network, or by telling the network the scale.
import { sinusoid } from '@langevin/backbones/internal';
import { InputError, warn } from '@langevin/config';
import {
  ClassifierFreeGuidance,
  type Guidance,
  type GuidanceFunction,
  guidanceFrom,
} from '@langevin/guidance';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { DenoisingModel } from '../denoising-model.js';
import { samplingOf } from './scheduler-migration.js';

/** A scale of classifier-free guidance, a guidance of the caller's own, or nothing for the model's default. */
type Choice = number | Guidance | GuidanceFunction | undefined;

/** The scale at which a guidance moves away from the null class, or 1 if it does something else. */
export function scaleFromNullClass(guidance: Choice, nullLabel: number | undefined): number {
  if (typeof guidance === 'number') return guidance;
  if (!(guidance instanceof ClassifierFreeGuidance)) return 1;
  const { scale, unconditionalLabel = nullLabel } = guidance.config;
  return unconditionalLabel === nullLabel ? scale : 1;
}

/** What wraps the denoiser, if anything does. */
export function guidanceFor({ config, backbone }: DenoisingModel, given: Choice): Guidance | undefined {
  const guidance = given ?? config.cfgScale;
  if (backbone.guidanceEmbeddingDim && typeof guidance !== 'number')
    throw new InputError('The model has its guidance built in, so guidance must be a number.');
  if (typeof guidance === 'function') return guidanceFrom(guidance);
  if (typeof guidance !== 'number') return guidance;
  if (guidance === 1 || backbone.guidanceEmbeddingDim) return undefined;
  if (guidance < (samplingOf(config).minGuidance ?? 0)) {
    warn(`A guidance of ${guidance} is taken as 1, which is none, as is usual for Stable Diffusion.`);
    return undefined;
  }
  const interval = given === undefined ? (config.cfgInterval as [number, number] | undefined) : undefined;
  return new ClassifierFreeGuidance({ scale: guidance, interval });
}

/** One row for a network that was distilled with its guidance built in (Luo et al. 2023). */
export function guidanceEmbedding({ config, backbone }: DenoisingModel, given: Choice): Tensor | undefined {
  const width = backbone.guidanceEmbeddingDim as number | undefined;
  const scale = (given ?? config.cfgScale) as number;
  return width ? sinusoid([1000 * (scale - 1)], width, { cosineFirst: false, frequencyShift: 1 }) : undefined;
}

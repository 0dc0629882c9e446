import { clipped, type Denoiser, type ThresholdOptions, thresholded } from '@langevin/samplers';
import type { Plan } from '@langevin/samplers/internal';

export interface ClippingOptions {
  /** By default the config's. */
  clipDenoised?: boolean;
  /** Dynamic thresholding in place of plain clipping, for strong guidance. */
  dynamicThreshold?: boolean | ThresholdOptions;
}

/** A plan with what wraps the guided denoiser. */
export interface ModelPlan extends Plan {
  bound(denoiser: Denoiser): Denoiser;
}

export function boundOf({ clipDenoised, dynamicThreshold }: ClippingOptions, range = 1): ModelPlan['bound'] {
  if (dynamicThreshold)
    return (denoiser) => thresholded(denoiser, dynamicThreshold === true ? {} : dynamicThreshold);
  return (denoiser) => (clipDenoised ? clipped(denoiser, range) : denoiser);
}

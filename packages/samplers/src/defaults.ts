import type { Spacing } from '@langevin/schedules';
import { type Clip, type ClippingOptions, clipOf } from './clip.js';
import type { Variance } from './solvers/ddpm.js';
import type { PndmRules } from './solvers/pndm.js';
import type { TimestepGrid } from './timestep-grid.js';

/** How a model has a sampler run, where a call does not say. All of it is plain data. */
export interface SamplerDefaults extends ClippingOptions {
  eta?: number;
  spacing?: Spacing;
  /** Plain clipping holds x0 within ± this. By default 1. */
  clipRange?: number;
  /** They hold together, so a `spacing` sets them all aside. */
  rules?: SamplerRules;
}

export interface SamplerRules extends PndmRules {
  grid: TimestepGrid;
  /** Steps of any length in log-SNR are taken at the solver's full order. */
  fullOrder?: boolean;
  /** In a run of at most this many steps, the last is of first order. */
  firstOrderEndUpTo?: number;
  /** The starting noise has the first level's σ, and not the prior's. */
  startsAtSigma?: boolean;
  /** For `ddpm`. */
  variance?: Variance;
  /** For `ddim`: ε is the one from before clipping. */
  keepsUnclippedNoise?: boolean;
  /** For `lcm`: what multiplies t in the boundary condition. */
  timestepScaling?: number;
}

/** How a call clips. `clipDenoised`, on or off, also sets aside a default threshold. */
export function clipFor(
  { clipDenoised, dynamicThreshold }: ClippingOptions,
  defaults: SamplerDefaults = {},
): Clip | undefined {
  return clipOf(
    {
      clipDenoised: clipDenoised ?? defaults.clipDenoised,
      dynamicThreshold: dynamicThreshold ?? (clipDenoised === undefined && defaults.dynamicThreshold),
    },
    defaults.clipRange,
  );
}

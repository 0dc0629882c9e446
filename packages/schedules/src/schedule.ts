/** One amount of noise: x = alpha·x0 + sigma·noise. `t` grows with the noise. */
export interface Level {
  readonly t: number;
  readonly alpha: number;
  readonly sigma: number;
  /** Where a sampler is about to step. A learned variance depends on it. */
  readonly next?: Level;
}

/** The levels of one diffusion process. */
export interface Schedule {
  /** Set on a discrete schedule, whose t runs from 0 to numTimesteps − 1. A continuous one runs to 1. */
  readonly numTimesteps?: number;
  /** Set on a rectified flow, where α = 1 − t and σ = t. */
  readonly isFlow?: boolean;
  /** The least noisy level that a network is trained on. */
  readonly first: Level;
  /** The noisiest level. */
  readonly last: Level;
  /** The deviation of the noise that sampling starts from. */
  readonly priorDeviation: number;
  /** The level at `t`, which may be fractional. */
  level(t: number): Level;
}

/** The data itself, where every grid ends. */
export const CLEAN: Level = Object.freeze({ t: -1, alpha: 1, sigma: 0 });

/** The length of a step in λ = log(α/σ). It is infinite from pure noise and to the clean level. */
export function logStep(from: Level, to: Level): number {
  return Math.log((to.alpha * from.sigma) / (to.sigma * from.alpha));
}

/** The variance of the noise that the forward process adds between a cleaner level and a noisier one. */
export function forwardVariance(cleaner: Level, noisier: Level): number {
  return Math.max(0, noisier.sigma ** 2 - ((noisier.alpha * cleaner.sigma) / cleaner.alpha) ** 2);
}

/** q(x′ | x, x0) between two levels: its mean is ofX·x + ofX0·x0 (Ho et al. 2020, eq. 7). */
export function posterior(from: Level, to: Level): { ofX: number; ofX0: number; variance: number } {
  const added = forwardVariance(to, from) / from.sigma ** 2;
  return {
    ofX: (from.alpha / to.alpha) * (to.sigma / from.sigma) ** 2,
    ofX0: to.alpha * added,
    variance: to.sigma ** 2 * added,
  };
}

/** The level one timestep cleaner. */
export function previousLevel(schedule: Schedule, { t }: Level): Level {
  return t >= 1 ? schedule.level(t - 1) : CLEAN;
}

/** log β̃ of a step. The step to the clean level has no variance, so it borrows that of the step before. */
export function posteriorLogVariance(schedule: Schedule, level: Level, next: Level): number {
  const { variance } = next.sigma > 0 ? posterior(level, next) : posterior(schedule.level(1), schedule.first);
  return Math.log(variance);
}

import type { TrainingConfig } from '@langevin/config';
import type { ModelConfig } from '@langevin/models';
import { DATA_DEVIATION, scalingAt } from '@langevin/models';
import type { Level } from '@langevin/schedules';

/** `edm` on a noise prediction is 1 + 4/SNR, which has no bound of its own. */
const MAX_EDM_EPSILON_WEIGHT = 100;

/** `velocity` is 1/σ², with σ held above this so that an x0 prediction's weight has a bound (Li and He 2025). */
const LEAST_SIGMA = 0.15;

/** The weight on the error of the network's own target. Each weighting is a λ on the squared error of x0. */
export function lossWeight(
  { lossWeighting, snrGamma }: Pick<TrainingConfig, 'lossWeighting' | 'snrGamma'>,
  predictionType: ModelConfig['predictionType'],
  level: Level,
): number {
  if (lossWeighting === 'uniform') return 1;
  const snr = (level.alpha / level.sigma) ** 2;
  const lambda = {
    snr,
    min_snr: Math.min(snr, snrGamma),
    edm: snr + DATA_DEVIATION ** -2,
    velocity: Math.max(level.sigma, LEAST_SIGMA) ** -2,
  }[lossWeighting];
  const weight = lambda * scalingAt(predictionType, level).out ** 2;
  return lossWeighting === 'edm' && predictionType === 'epsilon'
    ? Math.min(weight, MAX_EDM_EPSILON_WEIGHT)
    : weight;
}

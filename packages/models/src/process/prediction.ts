import type { PredictionType } from '@langevin/config';
import type { Level } from '@langevin/schedules';

/**
 * x0 = skip·x + out·F(input·x), for a network F. So F's target is (x0 − skip·x)/out, and a weight λ on the
 * squared error of x0 is a weight λ·out² on F's.
 */
export interface Scaling {
  input: number;
  skip: number;
  out: number;
}

/** The deviation that preconditioning assumes of the data. */
export const DATA_DEVIATION = 0.5;

/** The preconditioning of a prediction type: x0 = skip·x + out·F(input·x). */
export function scalingAt(type: PredictionType, { alpha, sigma }: Level): Scaling {
  switch (type) {
    case 'epsilon':
      return { input: 1, skip: 1 / alpha, out: -sigma / alpha };
    case 'sample':
      return { input: 1, skip: 0, out: 1 };
    case 'v_prediction': {
      // v = α·ε − σ·x0.
      const power = alpha ** 2 + sigma ** 2;
      return { input: 1, skip: alpha / power, out: -sigma / power };
    }
    case 'flow':
      // The velocity ε − x0.
      return { input: 1, skip: 1 / (alpha + sigma), out: -sigma / (alpha + sigma) };
    case 'preconditioned': {
      // Karras et al. 2022, table 1, for x/α at the noise level σ/α.
      const deviation = Math.hypot(alpha * DATA_DEVIATION, sigma);
      return {
        input: 1 / deviation,
        skip: (alpha * DATA_DEVIATION ** 2) / deviation ** 2,
        out: (sigma * DATA_DEVIATION) / deviation,
      };
    }
  }
}

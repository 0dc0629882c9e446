import {
  InputError,
  parseConfig,
  type ScheduleConfig,
  type ScheduleOptions,
  scheduleSchema,
} from '@langevin/config';
import type { Level, Schedule } from './schedule.js';

export interface DiscreteSchedule extends Schedule {
  readonly numTimesteps: number;
  readonly betas: readonly number[];
  /** ᾱ = ∏(1 − β). */
  readonly alphasCumprod: readonly number[];
}

function betaAt(
  { scheduleType, numTimesteps, betaStart, betaEnd, betas }: ScheduleConfig,
  step: number,
): number {
  const u = step / (numTimesteps - 1);
  switch (scheduleType) {
    case 'linear':
      return betaStart + (betaEnd - betaStart) * u;
    case 'quadratic':
      return (Math.sqrt(betaStart) + (Math.sqrt(betaEnd) - Math.sqrt(betaStart)) * u) ** 2;
    case 'sqrt':
      return betaStart + (betaEnd - betaStart) * Math.sqrt(u);
    case 'cosine': {
      // Nichol and Dhariwal 2021, eq. 17.
      const f = (i: number): number => Math.cos((((i / numTimesteps + 0.008) / 1.008) * Math.PI) / 2) ** 2;
      return Math.min(1 - f(step + 1) / f(step), 0.999);
    }
    case 'custom':
      return (betas as readonly number[])[step];
  }
}

/** Shifts and scales α = √ᾱ so that the first stays and the last is 0 (Lin et al. 2024, algorithm 1). */
function withZeroTerminalSnr(products: number[]): number[] {
  const [first, last] = [Math.sqrt(products[0]), Math.sqrt(products[products.length - 1])];
  return products.map((product) => (((Math.sqrt(product) - last) * first) / (first - last)) ** 2);
}

/** ᾱ between two timesteps, linear in log-SNR, or in α where the SNR reaches 0. */
function interpolate(cleaner: number, noisier: number, share: number): number {
  if (noisier === 0) return cleaner * (1 - share) ** 2;
  const snr = (cleaner / (1 - cleaner)) ** (1 - share) * (noisier / (1 - noisier)) ** share;
  return snr / (1 + snr);
}

/** The variance-preserving schedule of a DDPM. */
export function createSchedule(options: ScheduleOptions = {}): DiscreteSchedule {
  const config = parseConfig(scheduleSchema, options, 'noiseSchedule');
  const { numTimesteps } = config;
  let betas = Array.from({ length: numTimesteps }, (_, step) => betaAt(config, step));
  let products: number[] = [];
  for (const beta of betas) products.push((products.at(-1) ?? 1) * (1 - beta));
  if (config.zeroTerminalSnr) {
    products = withZeroTerminalSnr(products);
    betas = products.map((product, step) => 1 - product / (products[step - 1] ?? 1));
  }
  if (!(products[numTimesteps - 2] > 1e-60 && products[0] < 1)) {
    throw new InputError(
      'noiseSchedule has levels with no signal or no noise. Use betas nearer to 0.0001 to 0.02.',
    );
  }

  const level = (t: number): Level => {
    if (!(t >= 0 && t <= numTimesteps - 1)) {
      throw new InputError(
        `Timestep ${t} is outside the schedule, which runs from 0 to ${numTimesteps - 1}.`,
      );
    }
    const below = Math.floor(t);
    const product = t === below ? products[t] : interpolate(products[below], products[below + 1], t - below);
    return { t, alpha: Math.sqrt(product), sigma: Math.sqrt(1 - product) };
  };
  return Object.freeze({
    numTimesteps,
    betas: Object.freeze(betas),
    alphasCumprod: Object.freeze(products),
    first: level(0),
    last: level(numTimesteps - 1),
    priorDeviation: 1,
    level,
  });
}

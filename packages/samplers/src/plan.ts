import { fields, InputError, lookUp } from '@langevin/config';
import { warn } from '@langevin/config/internal';
import { type Level, type Schedule, type Spacing, timeGrid } from '@langevin/schedules';
import * as z from 'zod';
import type { Sampler } from './sampler.js';
import { ddim } from './solvers/ddim.js';
import { ddpm } from './solvers/ddpm.js';
import { dpm2m, dpm3m } from './solvers/dpm.js';
import { heun } from './solvers/heun.js';
import { ipndm } from './solvers/ipndm.js';
import { predictorCorrector, sde } from './solvers/sde.js';
import { unipc } from './solvers/unipc.js';

const SAMPLERS = {
  ddpm,
  ddim: ddim(0),
  // Euler's method on x/α over σ/α, or on a flow over t, is exactly deterministic DDIM.
  euler: ddim(0),
  heun,
  'dpm++2m': dpm2m,
  'dpm++3m': dpm3m,
  unipc,
  ipndm,
  sde,
  pc: predictorCorrector,
};

export type SamplerName = keyof typeof SAMPLERS;

export interface SolverOptions {
  /** By default `ddim`. */
  sampler?: SamplerName | (string & {}) | Sampler;
  /** By default 50, or every timestep for `ddpm`. */
  steps?: number;
  /** A named grid, or your own times from noisy to nearly clean. By default the sampler's own. */
  spacing?: Spacing | readonly number[];
  /** For `ddim`: 0 is deterministic, and 1 is DDPM. */
  eta?: number;
  /** Multiplies the fresh noise of a stochastic sampler, and the starting noise of a deterministic one. */
  temperature?: number;
}

/** The schemas of `SolverOptions`, for calls that take them among their own. */
export const solverFields = {
  sampler: z
    .union([z.string(), fields.objectWith<Sampler>('step', 'a sampler')], 'expected a name or a sampler.')
    .optional(),
  steps: fields.count.max(100_000).optional(),
  spacing: z
    .union([z.string<Spacing>(), z.array(z.number()).min(1)], 'expected a name or a list of times.')
    .optional(),
  eta: z.number().min(0).max(1).optional(),
  temperature: z.number().min(0).optional(),
};

/** Everything about a run of a sampler but its denoiser and its noise. */
export interface Plan {
  readonly sampler: Sampler;
  /** From the start to the end. Where the noise rises, the forward process takes the step. */
  readonly levels: readonly Level[];
  /** Where the step from a level lands, if not on the next. The sample then counts as being at the next. */
  landing?(level: Level): Level;
  /** What multiplies the standard normal starting noise. */
  readonly startScale: number;
  readonly temperature: number;
  /** The longest step in log(α/σ) that a solver takes at more than first order. */
  readonly longestStep: number;
}

/** Above this α/σ, the last level shows the data plainly. The usual schedules end below 0.07. */
const VISIBLE_SIGNAL = 0.2;

function warnOfVisibleSignal({ last: { alpha, sigma }, numTimesteps }: Schedule): void {
  if (alpha <= VISIBLE_SIGNAL * sigma) return;
  const remedy = numTimesteps
    ? 'the cosine schedule, more timesteps, a larger betaEnd or zeroTerminalSnr'
    : 'a larger sigmaMax or betaMax';
  warn(
    `The noise schedule's last level is far from pure noise (α = ${alpha.toFixed(2)}, σ = ${sigma.toFixed(2)}), yet sampling starts from pure noise, so samples will not match the data. Train with ${remedy}.`,
  );
}

/** Warns of a seed that has nothing left to draw. */
export function warnOfUnusedSeed(
  { sampler }: Plan,
  { seed, noise }: { seed?: number; noise?: unknown },
): void {
  if (noise && seed !== undefined && !sampler.stochastic)
    warn('The seed has no effect: the starting noise is given, and the sampler draws no more.');
}

export function planSampling(schedule: Schedule, options: SolverOptions): Plan {
  warnOfVisibleSignal(schedule);
  const { sampler: choice = 'ddim', eta, temperature = 1 } = options;
  let sampler = typeof choice === 'string' ? lookUp<Sampler>(SAMPLERS, choice, 'sampler') : choice;
  if (choice === 'ddim') sampler = ddim(eta ?? 0);
  else if (eta !== undefined && eta !== 0 && !(choice === 'ddpm' && eta === 1)) {
    throw new InputError(`eta is ${eta}, but only the sampler "ddim" takes it.`);
  }
  const { numTimesteps } = schedule;
  const spacing = options.spacing ?? (numTimesteps ? sampler.spacing : undefined) ?? 'uniform';
  const usualSteps = sampler === ddpm && numTimesteps ? numTimesteps : Math.min(50, numTimesteps ?? 50);
  return {
    sampler,
    levels: timeGrid(
      schedule,
      options.steps ?? (typeof spacing === 'string' ? usualSteps : spacing.length),
      spacing,
    ),
    startScale: schedule.priorDeviation * (sampler.stochastic ? 1 : temperature),
    temperature,
    longestStep: 2.5,
  };
}

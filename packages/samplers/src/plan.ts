import { fields, InputError, lookUp, type SamplerName, warn } from '@langevin/config';
import {
  type DiscreteSchedule,
  type Level,
  type Schedule,
  type Spacing,
  timeGrid,
} from '@langevin/schedules';
import * as z from 'zod';
import { type Clip, type ClippingOptions, withClip } from './clip.js';
import { clipFor, type SamplerDefaults, type SamplerRules } from './defaults.js';
import type { Denoiser, Sampler } from './sampler.js';
import { ddim } from './solvers/ddim.js';
import { ddpm } from './solvers/ddpm.js';
import { dpm2m, dpm3m } from './solvers/dpm.js';
import { heun } from './solvers/heun.js';
import { ipndm } from './solvers/ipndm.js';
import { lcm } from './solvers/lcm.js';
import { pndm } from './solvers/pndm.js';
import { predictorCorrector, sde } from './solvers/sde.js';
import { unipc } from './solvers/unipc.js';
import { timestepGrid } from './timestep-grid.js';

/** What a sampler may be built from. */
interface Settings {
  eta: number;
  schedule: Schedule;
  rules?: SamplerRules;
  /** Set if the sampler is to clip, in place of the denoiser. */
  clip?: Clip;
}

const SAMPLERS: Record<SamplerName, (settings: Settings) => Sampler> = {
  ddpm: ({ rules }) => ddpm(rules?.variance),
  ddim: ({ eta, clip }) => ddim(eta, clip),
  // Euler's method on x/α over σ/α, or on a flow over t, is exactly deterministic DDIM.
  euler: () => ddim(0),
  // Its ancestral form is exactly DDIM with all the fresh noise.
  'euler-ancestral': () => ddim(1),
  heun: () => heun,
  'dpm++2m': () => dpm2m,
  'dpm++3m': () => dpm3m,
  unipc: () => unipc,
  ipndm: () => ipndm,
  pndm: ({ schedule, rules }) => pndm(schedule, rules),
  lcm: ({ schedule, rules }) => {
    if (!schedule.numTimesteps)
      throw new InputError('The sampler "lcm" needs a model with discrete timesteps.');
    return lcm(rules?.timestepScaling);
  },
  sde: () => sde,
  pc: () => predictorCorrector,
};

export interface SolverOptions {
  /** The solver, by name or as an object. By default the model's `defaultSampler`, or `ddim` for a denoiser of your own. */
  sampler?: SamplerName | (string & {}) | Sampler;
  /** How many steps to take. By default the config's `numInferenceSteps`. Without one it is 50, or every timestep for `ddpm`. */
  steps?: number;
  /** A named grid, or your own times from noisy to nearly clean. By default the model's own grid if it has one, and else the sampler's. */
  spacing?: Spacing | readonly number[];
  /** For `ddim`: 0 is deterministic, and 1 is DDPM. By default the config's, or 0. */
  eta?: number;
  /** Multiplies the fresh noise of a stochastic sampler, and the starting noise of a deterministic one. By default 1. */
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
  readonly endsAtFirstOrder: boolean;
  /** Wraps the guided denoiser in the run's clipping. */
  bound(denoiser: Denoiser): Denoiser;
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

/** Resolves options into a sampler and its levels. */
export function planSampling(
  schedule: Schedule,
  options: SolverOptions & ClippingOptions,
  defaults: SamplerDefaults = {},
): Plan {
  warnOfVisibleSignal(schedule);
  const {
    sampler: choice = 'ddim',
    eta = defaults.eta ?? 0,
    spacing: given = defaults.spacing,
    temperature = 1,
  } = options;
  const rules = given === undefined ? defaults.rules : undefined;
  const clip = clipFor(options, defaults);
  const [inSampler, inDenoiser] = rules?.keepsUnclippedNoise ? [clip, undefined] : [undefined, clip];
  const sampler =
    typeof choice === 'string'
      ? lookUp(SAMPLERS, choice, 'sampler')({ eta, schedule, rules, clip: inSampler })
      : choice;
  if (eta !== 0 && choice !== 'ddim' && !(choice === 'ddpm' && eta === 1))
    throw new InputError(`eta is ${eta}, but only the sampler "ddim" takes it.`);

  const { numTimesteps } = schedule;
  const spacing = given ?? (numTimesteps ? sampler.spacing : undefined) ?? 'uniform';
  const usualSteps = choice === 'ddpm' && numTimesteps ? numTimesteps : Math.min(50, numTimesteps ?? 50);
  const steps = options.steps ?? (typeof spacing === 'string' ? usualSteps : spacing.length);
  // This also checks the number of steps, for either grid.
  const levels = timeGrid(schedule, steps, spacing);
  const grid = rules ? timestepGrid(schedule as DiscreteSchedule, steps, rules.grid) : { levels };
  const deviation = rules?.startsAtSigma ? grid.levels[0].sigma : schedule.priorDeviation;
  return {
    sampler,
    ...grid,
    startScale: deviation * (sampler.stochastic ? 1 : temperature),
    temperature,
    longestStep: rules?.fullOrder ? Infinity : 2.5,
    endsAtFirstOrder: steps <= (rules?.firstOrderEndUpTo ?? 0),
    bound: (denoiser) => withClip(denoiser, inDenoiser),
  };
}

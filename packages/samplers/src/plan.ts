import {
  fields,
  InputError,
  parseOptions,
  type SamplerDefaults,
  type SamplerName,
  type SamplerRules,
  samplerDefaultsSchema,
  section,
  warn,
} from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import { type Level, type Schedule, type Spacing, timeGrid } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { type ClippingOptions, clipFor } from './clip.js';
import { type SamplerContext, samplers } from './registry.js';
import type { Denoiser, Sampler } from './sampler.js';
import { shiftAt } from './shift.js';
import { timestepGrid } from './timestep-grid.js';

/** A sampler by its name, by its name with its settings, or as an object. */
export type SamplerChoice = SamplerName | (string & {}) | { type: string; [key: string]: unknown } | Sampler;

export interface SolverOptions extends ClippingOptions {
  /** By default the model's `defaultSampler`, or `ddim` for a denoiser of your own. */
  sampler?: SamplerChoice;
  /** How many steps to take. By default the config's `numInferenceSteps`. Without one it is 50, or every timestep for `ddpm`. */
  steps?: number;
  /** A named grid, or your own times from noisy to nearly clean. By default the model's own grid if it has one, and else the sampler's. */
  spacing?: Spacing | readonly number[];
  /** For a flow: multiplies σ/α at each time, so that above 1 more steps fall in high noise. By default the config's, or 1. */
  shift?: number;
  /** For `ddim`: 0 is deterministic, and 1 is DDPM. By default the config's, or 0. */
  eta?: number;
  /** Multiplies the fresh noise of a stochastic sampler, and the starting noise of a deterministic one. By default 1. */
  temperature?: number;
}

/** The schemas of `SolverOptions`, for calls that take them among their own. */
export const solverFields = {
  ...samplerDefaultsSchema.omit({ clipRange: true, rules: true, settings: true }).shape,
  sampler: z
    .union(
      [z.string(), fields.objectWith<Sampler>('step', 'a sampler'), z.looseObject({ type: z.string() })],
      'expected a name or a sampler.',
    )
    .optional(),
  shift: z.number().positive().optional(),
  spacing: z
    .union([z.string<Spacing>(), z.array(z.number()).min(1)], 'expected a name or a list of times.')
    .optional(),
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

const isSampler = (choice: SamplerChoice): choice is Sampler =>
  typeof (choice as Sampler).step === 'function';

/** A sampler that is given as an object has no name. */
export const samplerNameOf = (choice: SamplerChoice): string | undefined =>
  typeof choice === 'string' ? choice : isSampler(choice) ? undefined : choice.type;

function buildSampler(choice: SamplerChoice, usual: object, context: SamplerContext): Sampler {
  if (isSampler(choice)) return choice;
  const { type, ...own } = typeof choice === 'string' ? { type: choice } : choice;
  const definition = samplers.get(type);
  const config = parseOptions(definition.schema ?? section({}), { ...usual, ...own }, 'sampler');
  return definition.build(config, context);
}

/** A pretrained model's rules hold together, so a grid that they do not provide for sets them all aside. */
function rulesFor(spacing: SolverOptions['spacing'], rules?: SamplerRules): SamplerRules | undefined {
  if (spacing === undefined) return rules;
  if (spacing !== 'karras' || !rules?.karrasEnds) return undefined;
  return { ...rules, grid: { ...rules.grid, karras: rules.karrasEnds } };
}

/** Resolves options into a sampler and its levels. `defaults` are a model's for that sampler, and `shape` is of one noisy sample. */
export function planSampling(
  schedule: Schedule,
  options: SolverOptions,
  defaults: SamplerDefaults = {},
  shape: readonly number[] = [],
): Plan {
  warnOfVisibleSignal(schedule);
  const { sampler: choice = 'ddim', eta = defaults.eta, spacing: given = defaults.spacing } = options;
  const name = samplerNameOf(choice);
  const rules = rulesFor(given, defaults.rules);
  const { numTimesteps } = schedule;
  const usualSteps = name === 'ddpm' && numTimesteps ? numTimesteps : Math.min(50, numTimesteps ?? 50);
  // A caller's own times are neither counted nor shifted by the model.
  const usual: SamplerDefaults = typeof given === 'object' ? { steps: given.length } : defaults;
  const {
    steps = usual.steps ?? usualSteps,
    shift = shiftAt(usual.shift, shape, steps),
    temperature = 1,
  } = options;

  const clip = clipFor(options, defaults);
  const clipsItself = name === 'ddim' && rules?.keepsUnclippedNoise;
  const settings = { ...defaults.settings, ...(name === 'ddim' && eta !== undefined && { eta }) };
  const sampler = buildSampler(choice, settings, {
    schedule,
    steps,
    rules,
    clip: clipsItself ? clip : undefined,
  });
  if (eta && name !== 'ddim' && !(name === 'ddpm' && eta === 1))
    throw new InputError(`eta is ${eta}, but only the sampler "ddim" takes it.`);

  const spacing = given ?? (numTimesteps ? sampler.spacing : undefined) ?? 'uniform';
  // This also checks the number of steps, for either grid.
  const levels = timeGrid(schedule, steps, spacing, shift);
  const grid = rules ? timestepGrid(schedule, steps, rules.grid, shift) : { levels };
  const deviation = rules?.startsAtSigma ? grid.levels[0].sigma : schedule.priorDeviation;
  return {
    sampler,
    ...grid,
    startScale: deviation * (sampler.stochastic ? 1 : temperature),
    temperature,
    longestStep: rules?.fullOrder ? Infinity : 2.5,
    endsAtFirstOrder: rules?.firstOrderEnd === true || steps <= (rules?.firstOrderEnd || 0),
    bound(denoiser) {
      if (!clip || clipsItself) return denoiser;
      return (x, level) =>
        tf.tidy(() => {
          const denoised = denoiser(x, level);
          return { ...denoised, x0: clip(denoised.x0) };
        });
    },
  };
}

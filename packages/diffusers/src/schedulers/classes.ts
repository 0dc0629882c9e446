// The scheduler classes of diffusers, and the sampler that each one's config stands for.
import type { Json } from '@langevin/hub';
import type * as z from 'zod';
import { off, only } from '../config-keys.js';

interface SchedulerClass {
  sampler: string;
  /** The sampler where algorithm_type asks for the SDE. */
  sdeSampler?: string;
  /** We lack the class's own steps, and `sampler` is the nearest. */
  isNearest?: boolean;
  /** Of the keys that the class reads, those of which `sampler` has only some values. The first is the default. */
  has?: Record<string, readonly unknown[]>;
  /** Keys that the class reads, and whose other values are for another kind of model. */
  needs?: z.ZodRawShape;
  /** The class does not read rescale_betas_zero_snr. */
  lacksZeroSnr?: boolean;
  /** The class's defaults, where they are not those of most. */
  defaults?: Json;
}

const LATENT_BETAS = { beta_start: 0.00085, beta_end: 0.012 };
const CONSISTENCY_BETAS = { ...LATENT_BETAS, beta_schedule: 'scaled_linear' };
const PLAIN_SIGMAS = { use_exponential_sigmas: [false], use_beta_sigmas: [false] };
const SIGMA_RANGE = { sigma_min: [null], sigma_max: [null] };
const VARIANCES = { variance_type: ['fixed_small', 'fixed_small_log', 'fixed_large', 'learned_range'] };
const NO_FLOW = { use_flow_sigmas: off };

export const SDE_ALGORITHM = 'sde-dpmsolver++';
const DPM_SOLVER = {
  ...PLAIN_SIGMAS,
  solver_order: [2],
  // These classes and UniPC take the values of their sister classes as their own default.
  algorithm_type: ['dpmsolver++', 'deis', SDE_ALGORITHM],
  solver_type: ['midpoint', 'logrho', 'bh1', 'bh2'],
  lambda_min_clipped: [-Infinity],
};

const nearest = (sampler: string, rest?: Partial<SchedulerClass>): SchedulerClass => ({
  sampler,
  isNearest: true,
  lacksZeroSnr: true,
  ...rest,
});

/** An export names the first class that has its sampler. */
export const SCHEDULER_CLASSES: Record<string, SchedulerClass> = {
  DDPMScheduler: { sampler: 'ddpm', has: VARIANCES },
  DDIMScheduler: { sampler: 'ddim' },
  DPMSolverMultistepScheduler: {
    sampler: 'dpm++2m',
    sdeSampler: 'dpm++2m-sde',
    needs: NO_FLOW,
    has: { ...DPM_SOLVER, use_lu_lambdas: [false] },
  },
  DPMSolverSinglestepScheduler: {
    sampler: 'dpm++2s',
    sdeSampler: 'dpm++2s-sde',
    needs: NO_FLOW,
    has: DPM_SOLVER,
    defaults: { lower_order_final: false },
    lacksZeroSnr: true,
  },
  DPMSolverSDEScheduler: {
    sampler: 'dpm++sde',
    has: PLAIN_SIGMAS,
    defaults: LATENT_BETAS,
    lacksZeroSnr: true,
  },
  DEISMultistepScheduler: {
    sampler: 'deis',
    needs: NO_FLOW,
    has: { ...PLAIN_SIGMAS, solver_order: [2] },
    lacksZeroSnr: true,
  },
  UniPCMultistepScheduler: {
    sampler: 'unipc',
    needs: NO_FLOW,
    has: {
      ...PLAIN_SIGMAS,
      ...SIGMA_RANGE,
      solver_order: [2],
      solver_type: ['bh2', 'midpoint', 'heun', 'logrho'],
      predict_x0: [true],
      disable_corrector: [[]],
    },
  },
  EulerDiscreteScheduler: {
    sampler: 'euler',
    needs: { timestep_type: only('discrete') },
    has: { ...PLAIN_SIGMAS, ...SIGMA_RANGE, interpolation_type: ['linear'] },
  },
  HeunDiscreteScheduler: { sampler: 'heun', has: PLAIN_SIGMAS, defaults: LATENT_BETAS, lacksZeroSnr: true },
  EulerAncestralDiscreteScheduler: { sampler: 'euler-ancestral' },
  PNDMScheduler: { sampler: 'pndm', defaults: { set_alpha_to_one: false }, lacksZeroSnr: true },
  LCMScheduler: { sampler: 'lcm', defaults: CONSISTENCY_BETAS },
  DDPMParallelScheduler: { sampler: 'ddpm', has: VARIANCES },
  DDIMParallelScheduler: { sampler: 'ddim' },
  KDPM2DiscreteScheduler: nearest('heun', { defaults: LATENT_BETAS }),
  KDPM2AncestralDiscreteScheduler: nearest('euler-ancestral', { defaults: LATENT_BETAS }),
  LMSDiscreteScheduler: nearest('ipndm'),
  SASolverScheduler: nearest('unipc', { needs: NO_FLOW }),
  TCDScheduler: nearest('lcm', { defaults: CONSISTENCY_BETAS, lacksZeroSnr: false }),
};

/** Names the class with those of its settings whose values `has` does not list, if there are any. */
export function lackedSettings(
  name: string,
  config: Json,
  has: SchedulerClass['has'] = {},
): string | undefined {
  const settings = Object.entries(has)
    .filter(([key, values]) => !values.map(String).includes(String(config[key] ?? values[0])))
    .map(([key]) => `${key} ${String(config[key]).slice(0, 40)}`);
  return settings.length > 0 ? `${name} with ${settings.join(' and ')}` : undefined;
}

/** The sampler for a config of the class `name`. If it only stands in, `lacked` says for what. */
export function samplerFor(name: string, config: Json): { sampler: string; lacked?: string } {
  const { sampler: usual, sdeSampler = usual, isNearest, has } = SCHEDULER_CLASSES[name];
  const sampler = config.algorithm_type === SDE_ALGORITHM ? sdeSampler : usual;
  const lacked = lackedSettings(name, config, has);
  if (!lacked) return { sampler, lacked: isNearest ? name : undefined };
  return { sampler: sampler === 'dpm++2m' && config.solver_order === 3 ? 'dpm++3m' : sampler, lacked };
}

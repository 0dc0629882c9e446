import type { DDPMConfig, DDPMOptions } from '@langevin/config';
import { warn } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, expectClass, only, readOptions } from './options.js';

const SAMPLERS: Record<string, string> = {
  DDPMScheduler: 'ddpm',
  DDIMScheduler: 'ddim',
  DPMSolverMultistepScheduler: 'dpm++2m',
  UniPCMultistepScheduler: 'unipc',
  EulerDiscreteScheduler: 'euler',
  HeunDiscreteScheduler: 'heun',
  EulerAncestralDiscreteScheduler: 'euler-ancestral',
  PNDMScheduler: 'pndm',
  LCMScheduler: 'lcm',
};

/** Classes whose steps we lack, but whose configs serve our samplers, as with `from_config`. */
const CONFIG_ONLY = [
  'LMSDiscreteScheduler',
  'KDPM2DiscreteScheduler',
  'KDPM2AncestralDiscreteScheduler',
  'DEISMultistepScheduler',
  'DPMSolverSinglestepScheduler',
];

const SCHEDULE_TYPES = { linear: 'linear', scaled_linear: 'quadratic', squaredcos_cap_v2: 'cosine' } as const;

const KEYS = {
  num_train_timesteps: count.default(1000),
  beta_start: z.number().optional(),
  beta_end: z.number().optional(),
  beta_schedule: only('linear', 'scaled_linear', 'squaredcos_cap_v2'),
  trained_betas: z.array(z.number()).nullish(),
  rescale_betas_zero_snr: z.boolean().default(false),
  prediction_type: only('epsilon', 'sample', 'v_prediction'),
  predict_epsilon: only(true),
  timestep_spacing: z.enum(['leading', 'linspace', 'trailing']).optional(),
  steps_offset: z.int().default(0),
  set_alpha_to_one: z.boolean().optional(),
  clip_sample: z.boolean().optional(),
  clip_sample_range: z.number().default(1),
  thresholding: z.boolean().default(false),
  dynamic_thresholding_ratio: z.number().default(0.995),
  sample_max_value: z.number().default(1),
  variance_type: only('fixed_small', 'fixed_small_log', 'fixed_large', 'learned_range', null),
  use_karras_sigmas: z.boolean().nullish(),
  final_sigmas_type: only('zero', 'sigma_min'),
  lower_order_final: z.boolean().default(true),
  euler_at_final: z.boolean().default(false),
  skip_prk_steps: z.boolean().optional(),
  original_inference_steps: count.optional(),
  timestep_scaling: z.number().optional(),
  solver_order: only(2),
  solver_type: only('midpoint', 'bh2'),
  algorithm_type: only('dpmsolver++'),
  lambda_min_clipped: only(-Infinity),
  predict_x0: only(true),
  disable_corrector: only([]),
  interpolation_type: only('linear'),
  timestep_type: only('discrete'),
};

/** Left over from other classes, or read only under options that we refuse. */
const HARMLESS = ['tensor_format', 'timesteps', 'flow_shift', 'time_shift_type'];

type SchedulerOptions = Required<
  Pick<DDPMOptions, 'noiseSchedule' | 'predictionType' | 'diffusersScheduler'>
> & { sampler?: string };

export function readScheduler(config: Json, file: string): SchedulerOptions {
  const name = expectClass(config, [...Object.keys(SAMPLERS), ...CONFIG_ONLY], file);
  const sampler: string | undefined = SAMPLERS[name];
  // These describe the steps that we lack.
  const unread = !sampler && { solver_order: undefined, solver_type: undefined, algorithm_type: undefined };
  const given = readOptions({ ...config, ...unread }, KEYS, HARMLESS, file);
  const [betaStart, betaEnd] = sampler === 'heun' || sampler === 'lcm' ? [0.00085, 0.012] : [1e-4, 0.02];
  const scheduleType =
    SCHEDULE_TYPES[sampler === 'lcm' && !config.beta_schedule ? 'scaled_linear' : given.beta_schedule];
  const range = scheduleType !== 'cosine' && {
    betaStart: given.beta_start ?? betaStart,
    betaEnd: given.beta_end ?? betaEnd,
  };
  return {
    sampler,
    predictionType: given.prediction_type,
    noiseSchedule: {
      ...(given.trained_betas ? { betas: given.trained_betas } : { scheduleType, ...range }),
      numTimesteps: given.num_train_timesteps,
      zeroTerminalSnr: given.rescale_betas_zero_snr,
    },
    diffusersScheduler: {
      unsupportedClass: sampler ? undefined : name,
      timestepSpacing: given.timestep_spacing,
      stepsOffset: given.steps_offset,
      setAlphaToOne: given.set_alpha_to_one ?? sampler !== 'pndm',
      clipSample: given.clip_sample,
      clipSampleRange: given.clip_sample_range,
      threshold: given.thresholding
        ? { quantile: given.dynamic_thresholding_ratio, maxValue: given.sample_max_value }
        : undefined,
      varianceType:
        given.variance_type === 'fixed_large' || given.variance_type === 'learned_range'
          ? given.variance_type
          : 'fixed_small',
      useKarrasSigmas: given.use_karras_sigmas ?? false,
      finalSigmasType: given.final_sigmas_type,
      lowerOrderFinal: given.lower_order_final,
      eulerAtFinal: given.euler_at_final,
      skipPrkSteps: given.skip_prk_steps,
      originalInferenceSteps: given.original_inference_steps,
      timestepScaling: given.timestep_scaling,
    },
  };
}

function writeBetas(
  { scheduleType, numTimesteps, betaStart, betaEnd, zeroTerminalSnr }: DDPMConfig['noiseSchedule'],
  betas: readonly number[],
): Json {
  const name = Object.entries(SCHEDULE_TYPES).find(([, type]) => type === scheduleType)?.[0];
  return {
    num_train_timesteps: numTimesteps,
    ...(name ? { beta_schedule: name, beta_start: betaStart, beta_end: betaEnd } : { trained_betas: betas }),
    rescale_betas_zero_snr: zeroTerminalSnr,
  };
}

/** `betas` are those before any rescaling. A model of our own gets DDPM or DDIM, on the grid that is its uniform one. */
export function writeScheduler(
  config: Omit<DDPMConfig, 'type' | 'backbone'>,
  usual: string,
  betas: readonly number[],
  isDit: boolean,
): Json {
  const { diffusersScheduler: own } = config;
  // DiTPipeline drops a learned variance itself. After a UNet, only DDPM can take it.
  const passesVariance = config.learnSigma && !isDit;
  let sampler = passesVariance && !own ? 'ddpm' : usual;
  if (own?.unsupportedClass && config.sampler === undefined) {
    sampler = 'ddim';
    warn(`Langevin has no ${own.unsupportedClass}, so the folder gets a DDIMScheduler on its config.`);
  }
  const named = Object.keys(SAMPLERS).find(
    (name) => SAMPLERS[name] === sampler && (own || sampler === 'ddpm'),
  );
  const shared = {
    _class_name: named ?? 'DDIMScheduler',
    ...writeBetas(config.noiseSchedule, betas),
    prediction_type: config.predictionType,
  };
  if (!own)
    return {
      ...shared,
      timestep_spacing: 'trailing',
      clip_sample: config.clipDenoised,
      ...(passesVariance && { variance_type: 'learned_range' }),
    };
  return {
    ...shared,
    timestep_spacing: own.timestepSpacing,
    steps_offset: own.stepsOffset,
    set_alpha_to_one: own.setAlphaToOne,
    clip_sample: config.clipDenoised ?? own.clipSample,
    clip_sample_range: own.clipSampleRange,
    thresholding: own.threshold !== undefined,
    dynamic_thresholding_ratio: own.threshold?.quantile,
    sample_max_value: own.threshold?.maxValue,
    variance_type: own.varianceType,
    use_karras_sigmas: own.useKarrasSigmas,
    final_sigmas_type: own.finalSigmasType,
    lower_order_final: own.lowerOrderFinal,
    euler_at_final: own.eulerAtFinal,
    skip_prk_steps: own.skipPrkSteps,
    original_inference_steps: own.originalInferenceSteps,
    timestep_scaling: own.timestepScaling,
  };
}

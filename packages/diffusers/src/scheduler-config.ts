import type { DDPMConfig, DDPMOptions } from '@langevin/config';
import { InputError, warn } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, expectClass, only, readOptions } from './options.js';
import { SCHEDULER_CLASSES, samplerFor } from './scheduler-classes.js';

const SCHEDULE_TYPES = { linear: 'linear', scaled_linear: 'quadratic', squaredcos_cap_v2: 'cosine' } as const;

const MAX_TIMESTEPS = 1_000_000;

/** A key that the saved class does not read is kept for a sampler that does, as with `from_config`. */
const KEYS = {
  num_train_timesteps: count.max(MAX_TIMESTEPS).default(1000),
  beta_start: z.number().default(1e-4),
  beta_end: z.number().default(0.02),
  beta_schedule: only('linear', 'scaled_linear', 'squaredcos_cap_v2', 'sigmoid'),
  trained_betas: z.array(z.number()).optional(),
  rescale_betas_zero_snr: z.boolean().default(false),
  prediction_type: only('epsilon', 'sample', 'v_prediction'),
  timestep_spacing: z.enum(['leading', 'linspace', 'trailing']).optional(),
  steps_offset: z.int().default(0),
  set_alpha_to_one: z.boolean().default(true),
  clip_sample: z.boolean().optional(),
  clip_sample_range: z.number().default(1),
  thresholding: z.boolean().default(false),
  dynamic_thresholding_ratio: z.number().default(0.995),
  sample_max_value: z.number().default(1),
  variance_type: z.string().optional(),
  use_karras_sigmas: z.boolean().default(false),
  final_sigmas_type: only('zero', 'sigma_min'),
  lower_order_final: z.boolean().default(true),
  euler_at_final: z.boolean().default(false),
  skip_prk_steps: z.boolean().optional(),
  original_inference_steps: count.optional(),
  timestep_scaling: z.number().optional(),
};

type SchedulerOptions = Required<
  Pick<DDPMOptions, 'noiseSchedule' | 'predictionType' | 'diffusersScheduler'>
> & { sampler: string };

function readBetas(given: z.output<z.ZodObject<typeof KEYS>>): SchedulerOptions['noiseSchedule'] {
  const {
    beta_schedule: name,
    beta_start: betaStart,
    beta_end: betaEnd,
    num_train_timesteps: length,
  } = given;
  if (given.trained_betas) return { betas: given.trained_betas };
  if (name === 'squaredcos_cap_v2') return { scheduleType: 'cosine' };
  if (name !== 'sigmoid') return { scheduleType: SCHEDULE_TYPES[name], betaStart, betaEnd };
  const share = (step: number): number => 1 / (1 + Math.exp(6 - (12 * step) / (length - 1)));
  return { betas: Array.from({ length }, (_, step) => betaStart + (betaEnd - betaStart) * share(step)) };
}

/** `learnSigma` says whether the network puts out a variance. */
export function readScheduler(config: Json, file: string, learnSigma: boolean): SchedulerOptions {
  const name = expectClass(config, Object.keys(SCHEDULER_CLASSES), file);
  const { defaults, needs, lacksZeroSnr } = SCHEDULER_CLASSES[name];
  const { sampler, lacked } = samplerFor(name, config);
  const settings = {
    ...defaults,
    // The name of prediction_type before diffusers 0.9.
    ...(config.predict_epsilon === false && { prediction_type: 'sample' }),
    ...Object.fromEntries(Object.entries(config).filter(([, value]) => value !== null)),
  };
  const given = readOptions(settings, { ...needs, ...KEYS }, file);
  const isLearned = given.variance_type === 'learned_range';
  if (isLearned && !learnSigma && sampler === 'ddpm')
    throw new InputError(`${file}: variance_type is "learned_range", but the network puts out no variance.`);
  const fixed = given.variance_type === 'fixed_large' ? 'fixed_large' : 'fixed_small';
  return {
    sampler,
    predictionType: given.prediction_type,
    noiseSchedule: {
      ...readBetas(given),
      numTimesteps: given.num_train_timesteps,
      // A model that predicts the noise cannot have been trained with it, so there it is only left over.
      zeroTerminalSnr: given.rescale_betas_zero_snr && !(lacksZeroSnr && given.prediction_type === 'epsilon'),
    },
    diffusersScheduler: {
      unsupportedClass: lacked,
      timestepSpacing: given.timestep_spacing,
      stepsOffset: given.steps_offset,
      setAlphaToOne: given.set_alpha_to_one,
      clipSample: given.clip_sample,
      clipSampleRange: given.clip_sample_range,
      threshold: given.thresholding
        ? { quantile: given.dynamic_thresholding_ratio, maxValue: given.sample_max_value }
        : undefined,
      varianceType: isLearned && learnSigma ? 'learned_range' : fixed,
      useKarrasSigmas: given.use_karras_sigmas,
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
  // A model that no longer samples by its imported rules, such as a distilled one, counts as our own.
  const own = config.sampling?.rules && config.diffusersScheduler;
  // DiTPipeline drops a learned variance itself. After a UNet, only DDPM can take it.
  const passesVariance = config.learnSigma && !isDit;
  const sampler = passesVariance && !own ? 'ddpm' : usual;
  const [name = 'DDIMScheduler'] =
    Object.entries(SCHEDULER_CLASSES).find(
      ([, each]) => each.sampler === sampler && !each.isNearest && (own || sampler === 'ddpm'),
    ) ?? [];
  if (own?.unsupportedClass) warn(`Langevin has no ${own.unsupportedClass}, so the folder gets a ${name}.`);
  const shared = {
    _class_name: name,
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

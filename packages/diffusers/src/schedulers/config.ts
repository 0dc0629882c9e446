import {
  type DiffusersScheduler,
  InputError,
  isSection,
  parseConfig,
  type SamplingConfig,
  type ScheduleConfig,
  type ScheduleOptions,
  samplingOfScheduler,
  samplingSchema,
  warn,
} from '@langevin/config';
import type { Json } from '@langevin/hub';
import type { ModelConfig } from '@langevin/models';
import { createSchedule } from '@langevin/schedules';
import * as z from 'zod';
import { count, expectClass, only, readOptions, underOurNames, underTheirNames } from '../config-keys.js';
import type { NetworkSize } from '../networks/network-config.js';
import { SCHEDULER_CLASSES, SDE_ALGORITHM, samplerFor } from './classes.js';

const SCHEDULE_TYPES = { linear: 'linear', scaled_linear: 'quadratic', squaredcos_cap_v2: 'cosine' } as const;

const MAX_TIMESTEPS = 1_000_000;

const RECORDED_KEYS = {
  timestep_spacing: z.enum(['leading', 'linspace', 'trailing']).optional(),
  steps_offset: z.int().default(0),
  set_alpha_to_one: z.boolean().default(true),
  clip_sample: z.boolean().optional(),
  clip_sample_range: z.number().default(1),
  use_karras_sigmas: z.boolean().default(false),
  final_sigmas_type: only('zero', 'sigma_min'),
  lower_order_final: z.boolean().default(true),
  euler_at_final: z.boolean().default(false),
  skip_prk_steps: z.boolean().optional(),
  original_inference_steps: count.optional(),
  timestep_scaling: z.number().optional(),
};

/** A key that the saved class does not read is kept for a sampler that does, as with `from_config`. */
const KEYS = {
  num_train_timesteps: count.max(MAX_TIMESTEPS).default(1000),
  beta_start: z.number().default(1e-4),
  beta_end: z.number().default(0.02),
  beta_schedule: only('linear', 'scaled_linear', 'squaredcos_cap_v2', 'sigmoid'),
  trained_betas: z.array(z.number()).optional(),
  rescale_betas_zero_snr: z.boolean().default(false),
  prediction_type: only('epsilon', 'sample', 'v_prediction'),
  thresholding: z.boolean().default(false),
  dynamic_thresholding_ratio: z.number().default(0.995),
  sample_max_value: z.number().default(1),
  variance_type: z.string().optional(),
  ...RECORDED_KEYS,
};

/** The record that a model keeps has these keys as they are, in camel case. */
const RECORDED = Object.fromEntries(
  Object.keys(RECORDED_KEYS).map((key) => [key, key.replace(/_(.)/g, (_, letter) => letter.toUpperCase())]),
);

function readBetas(given: z.output<z.ZodObject<typeof KEYS>>): ScheduleOptions {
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

/** The keys of a model's config that its scheduler gives. `ownSampler` is that of a pipeline that insists on one. */
export function readScheduler(
  { config, file }: { config: Json; file: string },
  { shape, outChannels }: NetworkSize,
  ownSampler?: string,
): Json & { sampling: SamplingConfig } {
  const learnSigma = outChannels > shape[2];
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
  const model = {
    sampler: ownSampler ?? sampler,
    predictionType: given.prediction_type,
    noiseSchedule: {
      ...readBetas(given),
      numTimesteps: given.num_train_timesteps,
      // A model that predicts the noise cannot have been trained with it, so there it is only left over.
      zeroTerminalSnr: given.rescale_betas_zero_snr && !(lacksZeroSnr && given.prediction_type === 'epsilon'),
    },
    diffusersScheduler: {
      ...underOurNames(RECORDED, given),
      unsupportedClass: ownSampler ? undefined : lacked,
      threshold: given.thresholding
        ? { quantile: given.dynamic_thresholding_ratio, maxValue: given.sample_max_value }
        : undefined,
      varianceType: isLearned && learnSigma ? 'learned_range' : fixed,
    } as DiffusersScheduler,
  };
  return { ...model, sampling: samplingOfScheduler(model) };
}

function writeBetas(schedule: ScheduleConfig): Json {
  const { scheduleType, numTimesteps, betaStart, betaEnd, zeroTerminalSnr } = schedule;
  // diffusers rescales the betas itself.
  const { betas } = createSchedule({ ...schedule, zeroTerminalSnr: false });
  const name = Object.entries(SCHEDULE_TYPES).find(([, type]) => type === scheduleType)?.[0];
  return {
    num_train_timesteps: numTimesteps,
    ...(name ? { beta_schedule: name, beta_start: betaStart, beta_end: betaEnd } : { trained_betas: betas }),
    rescale_betas_zero_snr: zeroTerminalSnr,
  };
}

/** Whether `kept` has all of `value`. It may have more, since a checkpoint lacks the samplers of later releases. */
const isKept = (value: unknown, kept: unknown): boolean =>
  isSection(value) && isSection(kept)
    ? Object.entries(value).every(([key, each]) => isKept(each, kept[key]))
    : JSON.stringify(value) === JSON.stringify(kept);

/** Names the `sampling` values that are not those of the scheduler that is written. */
function warnOfLostValues(config: ModelConfig, diffusersScheduler: DiffusersScheduler | undefined): void {
  const noiseSchedule = config.process as ScheduleConfig;
  const implied = diffusersScheduler && samplingOfScheduler({ ...config, diffusersScheduler, noiseSchedule });
  const kept: Record<string, unknown> = parseConfig(samplingSchema, implied ?? {});
  const lost = Object.entries(config.sampling ?? {})
    .filter(([key]) => !['sampler', 'steps', ...(implied ? [] : ['clipDenoised'])].includes(key))
    .filter(([key, value]) => !isKept(value, kept[key]));
  if (lost.length > 0)
    warn(
      `The export leaves out ${lost.map(([key]) => `sampling.${key}`).join(' and ')}, so it samples differently.`,
    );
}

/** A model of our own gets DDPM or DDIM, on the grid that is its uniform one. */
export function writeScheduler(config: ModelConfig, isDit: boolean): Json {
  const { type: _, ...schedule } = config.process;
  // A model that no longer samples by its imported rules, such as a distilled one, counts as our own.
  const own = config.sampling?.rules && config.diffusersScheduler;
  warnOfLostValues(config, own);
  // DiTPipeline drops a learned variance itself. After a UNet, only DDPM can take it.
  const passesVariance = config.learnSigma && !isDit;
  const sampler = passesVariance && !own ? 'ddpm' : config.sampler;
  const [name = 'DDIMScheduler'] =
    Object.entries(SCHEDULER_CLASSES).find(
      ([, each]) =>
        [each.sampler, each.sdeSampler].includes(sampler) && !each.isNearest && (own || sampler === 'ddpm'),
    ) ?? [];
  if (own?.unsupportedClass) warn(`Langevin has no ${own.unsupportedClass}, so the folder gets a ${name}.`);
  const shared = {
    _class_name: name,
    ...writeBetas(schedule as ScheduleConfig),
    prediction_type: config.predictionType,
  };
  if (!own)
    return {
      ...shared,
      timestep_spacing: 'trailing',
      clip_sample: config.clipDenoised ?? config.sampling?.clipDenoised,
      ...(passesVariance && { variance_type: 'learned_range' }),
    };
  return {
    ...shared,
    ...underTheirNames(RECORDED, own),
    ...(SCHEDULER_CLASSES[name].sdeSampler === sampler && { algorithm_type: SDE_ALGORITHM }),
    clip_sample: config.clipDenoised ?? own.clipSample,
    thresholding: own.threshold !== undefined,
    dynamic_thresholding_ratio: own.threshold?.quantile,
    sample_max_value: own.threshold?.maxValue,
    variance_type: own.varianceType,
  };
}

import { type Frozen, parseConfig, section } from './parse.js';
import { type SamplerDefaults, type SamplerRules, type SamplingConfig, samplingSchema } from './sampling.js';
import * as z from './zod.js';

/**
 * The record of a diffusers scheduler that an imported model keeps, so that an export can write it again. Sampling
 * never reads it. A key left out takes the default of each sampler's class.
 */
export const diffusersSchedulerSchema = section({
  /** The saved class, where no sampler matches it. The model's default sampler is then the nearest. */
  unsupportedClass: z.string().optional(),
  timestepSpacing: z.enum(['leading', 'linspace', 'trailing']).optional(),
  stepsOffset: z.int().min(0).default(0),
  setAlphaToOne: z.boolean().default(true),
  clipSample: z.boolean().optional(),
  clipSampleRange: z.number().positive().default(1),
  threshold: section({ quantile: z.number().gt(0).max(1), maxValue: z.number().min(1) }).optional(),
  varianceType: z.enum(['fixed_small', 'fixed_large', 'learned_range']).default('fixed_small'),
  useKarrasSigmas: z.boolean().default(false),
  finalSigmasType: z.enum(['zero', 'sigma_min']).default('zero'),
  lowerOrderFinal: z.boolean().default(true),
  eulerAtFinal: z.boolean().default(false),
  skipPrkSteps: z.boolean().optional(),
  originalInferenceSteps: z.int().min(1).optional(),
  timestepScaling: z.number().positive().optional(),
});

export type DiffusersScheduler = Frozen<z.output<typeof diffusersSchedulerSchema>>;

interface ImportedModel {
  diffusersScheduler: z.input<typeof diffusersSchedulerSchema>;
  predictionType?: string;
  noiseSchedule?: { scheduleType?: string };
  textEncoder?: object;
}

const VARIANCES = { fixed_small: 'small', fixed_large: 'large', learned_range: 'learned' } as const;

/**
 * What each scheduler class would do with a model's saved scheduler, as plain `sampling` values. A sampler that
 * diffusers lacks follows the nearest class, or else DDPM.
 */
export function samplingOfScheduler(model: ImportedModel): SamplingConfig {
  const saved = parseConfig(diffusersSchedulerSchema, model.diffusersScheduler, 'diffusersScheduler');
  const { timestepSpacing, stepsOffset: offset, useKarrasSigmas, clipSample, lowerOrderFinal } = saved;
  type Grid = SamplerRules['grid'];

  const whole: Grid = { timesteps: timestepSpacing ?? 'leading', offset, rounding: 'nearest', end: 'clean' };
  const strided: Grid = { ...whole, fixedStride: true, end: saved.setAlphaToOne ? 'clean' : 'first' };
  const byRatio: Grid = {
    timesteps: timestepSpacing ?? 'linspace',
    offset,
    byRatio: true,
    rounding: 'none',
    end: saved.finalSigmasType === 'zero' ? 'clean' : 'first',
  };
  const unclipped = { clipDenoised: false, dynamicThreshold: false };
  const startsAtSigma = timestepSpacing !== 'leading';
  const singleStep = (end: Grid['end']): SamplerRules => ({
    grid: { ...byRatio, end, karras: useKarrasSigmas ? 'grid' : undefined },
    karrasEnds: 'grid',
    fullOrder: true,
    startsAtSigma,
  });
  const multistep = (rules?: Partial<SamplerRules>, grid?: Partial<Grid>): SamplerDefaults => ({
    clipDenoised: false,
    rules: {
      ...rules,
      grid: {
        ...byRatio,
        skipsZero: true,
        rounding: 'nearest',
        karras: useKarrasSigmas ? 'schedule' : undefined,
        ...grid,
      },
      karrasEnds: 'schedule',
    },
  });
  const dpm2m = multistep(
    { fullOrder: true, firstOrderEnd: saved.eulerAtFinal || (lowerOrderFinal && 14) },
    { rounding: model.noiseSchedule?.scheduleType === 'cosine' ? 'down' : 'nearest' },
  );
  const dpm2s = multistep({ fullOrder: true, firstOrderEnd: lowerOrderFinal }, { timesteps: 'linspace' });

  return parseConfig(samplingSchema, {
    clipDenoised: clipSample ?? true,
    clipRange: saved.clipSampleRange,
    dynamicThreshold: saved.threshold,
    rules: { grid: whole },
    samplers: {
      ddpm: { rules: { grid: whole, variance: VARIANCES[saved.varianceType] } },
      ddim: { rules: { grid: strided, keepsUnclippedNoise: true } },
      pndm: {
        ...unclipped,
        clipRange: 1,
        rules: {
          grid: strided,
          fullOrder: true,
          blends: model.predictionType === 'v_prediction' ? 'v_prediction' : 'epsilon',
          rungeKuttaStart: !saved.skipPrkSteps,
        },
      },
      lcm: {
        clipDenoised: clipSample ?? false,
        rules: {
          grid: { ...whole, timesteps: saved.originalInferenceSteps ?? 50 },
          timestepScaling: saved.timestepScaling,
        },
      },
      euler: { ...unclipped, rules: singleStep(byRatio.end) },
      heun: { ...unclipped, clipDenoised: clipSample ?? false, rules: singleStep('clean') },
      'euler-ancestral': {
        ...unclipped,
        clipRange: 1,
        rules: { grid: { ...byRatio, end: 'clean' }, startsAtSigma },
      },
      'dpm++2m': dpm2m,
      'dpm++2m-sde': dpm2m,
      'dpm++2s': dpm2s,
      'dpm++2s-sde': dpm2s,
      'dpm++sde': { ...unclipped, rules: singleStep('clean') },
      deis: multistep({ fullOrder: true, firstOrderEnd: lowerOrderFinal && 14 }, { end: 'first' }),
      unipc: multistep({ fullOrder: true, firstOrderEnd: lowerOrderFinal }),
      'dpm++3m': multistep(),
      ipndm: multistep(),
    },
    standsInFor: saved.unsupportedClass,
    // Users of Stable Diffusion bring their numbers from its pipelines, where model cards ask for a guidance of 0.
    ...(model.textEncoder && { minGuidance: 1, strengthBy: 'steps' }),
  });
}

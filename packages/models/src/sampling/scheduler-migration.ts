// Reads the config key `diffusersScheduler` as plain defaults of each sampler. Nothing else in this package knows it.
import { type DiffusersScheduler, warn } from '@langevin/config';
import type { SamplerDefaults } from '@langevin/samplers/solver';

export interface ImportedConfig {
  readonly diffusersScheduler?: DiffusersScheduler;
}

type SamplerRules = NonNullable<SamplerDefaults['rules']>;

type Config = ImportedConfig & {
  predictionType?: string;
  noiseSchedule?: { scheduleType: string };
};

/** What the scheduler class of `sampler` does. A sampler that diffusers lacks follows the nearest class, or else DDPM. */
export function importedDefaults(config: Config, sampler: unknown): SamplerDefaults | undefined {
  const { diffusersScheduler: saved, noiseSchedule } = config;
  if (!saved) return undefined;
  const { timestepSpacing, stepsOffset: offset, useKarrasSigmas, clipSample, lowerOrderFinal } = saved;
  const clipping = { clipRange: saved.clipSampleRange, dynamicThreshold: saved.threshold };
  const discrete = (
    rules?: Partial<SamplerRules>,
    grid?: Partial<SamplerRules['grid']>,
  ): SamplerDefaults => ({
    ...clipping,
    clipDenoised: clipSample ?? true,
    rules: {
      ...rules,
      grid: { timesteps: timestepSpacing ?? 'leading', offset, rounding: 'nearest', end: 'clean', ...grid },
    },
  });
  const ratioGrid = {
    timesteps: timestepSpacing ?? 'linspace',
    offset,
    byRatio: true,
    end: saved.finalSigmasType === 'zero' || sampler === 'heun' ? 'clean' : 'first',
  } as const;
  const multistep = (
    rules?: Partial<SamplerRules>,
    rounding: 'nearest' | 'down' = 'nearest',
  ): SamplerDefaults => ({
    ...clipping,
    rules: {
      ...rules,
      grid: { ...ratioGrid, skipsZero: true, rounding, karras: useKarrasSigmas ? 'schedule' : undefined },
    },
  });
  switch (sampler) {
    case 'ddpm':
      return discrete({
        variance: ({ fixed_small: 'small', fixed_large: 'large', learned_range: 'learned' } as const)[
          saved.varianceType
        ],
      });
    case 'ddim':
      return discrete(
        { keepsUnclippedNoise: true },
        { fixedStride: true, end: saved.setAlphaToOne ? 'clean' : 'first' },
      );
    case 'pndm':
      return {
        rules: {
          ...discrete({}, { fixedStride: true, end: saved.setAlphaToOne ? 'clean' : 'first' }).rules,
          fullOrder: true,
          blends: config.predictionType === 'v_prediction' ? 'v_prediction' : 'epsilon',
          rungeKuttaStart: !saved.skipPrkSteps,
        } as SamplerRules,
      };
    case 'lcm':
      return {
        ...discrete(
          { timestepScaling: saved.timestepScaling },
          { timesteps: saved.originalInferenceSteps ?? 50 },
        ),
        clipDenoised: clipSample,
      };
    case 'euler-ancestral':
      return {
        rules: {
          grid: { ...ratioGrid, rounding: 'none', end: 'clean' },
          startsAtSigma: timestepSpacing !== 'leading',
        },
      };
    case 'euler':
    case 'heun':
      return {
        clipRange: saved.clipSampleRange,
        clipDenoised: sampler === 'heun' && clipSample,
        rules: {
          grid: { ...ratioGrid, rounding: 'none', karras: useKarrasSigmas ? 'grid' : undefined },
          fullOrder: true,
          startsAtSigma: timestepSpacing !== 'leading',
        },
      };
    case 'dpm++2m':
      return multistep(
        { fullOrder: true, firstOrderEndUpTo: saved.eulerAtFinal ? Infinity : lowerOrderFinal ? 14 : 0 },
        noiseSchedule?.scheduleType === 'cosine' ? 'down' : 'nearest',
      );
    case 'unipc':
      return multistep({ fullOrder: true, firstOrderEndUpTo: lowerOrderFinal ? Infinity : 0 });
    case 'dpm++3m':
    case 'ipndm':
      return multistep();
    default:
      return discrete();
  }
}

/** Such a model reads `guidance` and `strength` as its pipelines do, since its users bring numbers from there. */
export const isStableDiffusion = (config: ImportedConfig & { textEncoder?: object }): boolean =>
  Boolean(config.diffusersScheduler && config.textEncoder);

/** Names the default sampler, where it stands in for a scheduler that we lack. */
export function warnOfNearestSampler({ diffusersScheduler }: ImportedConfig, sampler: string): void {
  if (diffusersScheduler?.unsupportedClass)
    warn(`Langevin has no ${diffusersScheduler.unsupportedClass}, so the model samples with ${sampler}.`);
}

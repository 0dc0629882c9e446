import {
  type DiffusersScheduler,
  type SamplerDefaults,
  type SamplingConfig,
  samplingOfScheduler,
} from '@langevin/config';

export interface ImportedConfig {
  readonly diffusersScheduler?: DiffusersScheduler;
  readonly sampling?: SamplingConfig;
}

export function samplingOf(config: ImportedConfig): SamplingConfig {
  const { sampling, diffusersScheduler } = config;
  return sampling ?? (diffusersScheduler ? samplingOfScheduler({ ...config, diffusersScheduler }) : {});
}

export function importedDefaults(config: ImportedConfig, sampler: unknown): SamplerDefaults | undefined {
  const sampling = samplingOf(config);
  return sampling.rules && { ...sampling, ...sampling.samplers?.[String(sampler)] };
}

export const isStableDiffusion = (config: ImportedConfig & { textEncoder?: object }): boolean =>
  Boolean(config.diffusersScheduler && config.textEncoder);

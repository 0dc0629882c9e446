// A model's sampling defaults. A sampler's entry in `sampling` stands above the values for all samplers.
import { InputError, type ModelConfig, type SamplerDefaults, suggest } from '@langevin/config';
import { type SolverOptions, samplerNames } from '@langevin/samplers';
import { type Plan, planSampling, samplerNameOf } from '@langevin/samplers/solver';
import type { Schedule } from '@langevin/schedules';

/** How a model has the sampler of this name run, where a call does not say. */
export function samplerDefaults(config: ModelConfig, sampler: string | undefined): SamplerDefaults {
  const { sampling = {}, numInferenceSteps, clipDenoised, eta, spacing } = config;
  return {
    steps: numInferenceSteps,
    ...sampling,
    ...(sampler !== undefined && sampling.samplers?.[sampler]),
    // This one holds for every sampler, so that it can turn off the clipping of an imported model.
    ...(clipDenoised !== undefined && { clipDenoised, dynamicThreshold: false }),
    ...(sampler === 'ddim' && eta && { eta }),
    ...(sampler === 'ddim' && spacing && spacing !== 'uniform' && { spacing }),
  };
}

/** `shape` is that of one result, on which a flow's shift may depend. */
export function planFor(
  model: {
    config: ModelConfig;
    schedule: Schedule;
    latentShapeFor(shape: readonly number[]): readonly number[];
  },
  options: SolverOptions & { shape?: readonly number[] },
): Plan {
  const { config, schedule } = model;
  const { sampler = config.sampler, shape = config.inputShape } = options;
  const defaults = samplerDefaults(config, samplerNameOf(sampler));
  return planSampling(schedule, { ...options, sampler }, defaults, model.latentShapeFor(shape));
}

/** Refuses a wrong default when the model is built, and not after it has trained. */
export function checkSampling(schedule: Schedule, config: ModelConfig): void {
  const { sampler } = config;
  const { rules, ...defaults } = samplerDefaults(config, sampler);
  // Rules on discrete timesteps may not fit the default number of steps, and yet fit a call's.
  planSampling(schedule, { sampler }, schedule.numTimesteps ? defaults : { ...defaults, rules });
  const known = samplerNames();
  const unknown = Object.keys(config.sampling?.samplers ?? {}).find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new InputError(
      `sampling.samplers names the unknown sampler "${unknown}". ${suggest(unknown, known)} If it is a plugin, load the plugin first.`,
    );
}

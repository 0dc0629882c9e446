import { InputError, parseConfig, registry, type TrainingConfig } from '@langevin/config';
import type * as z from '@langevin/config/internal/zod';
import type { DiffusionModel } from '@langevin/models';
import { alignment } from './alignment.js';
import { distillation } from './distillation.js';
import type { DenoisingOptions, Objective, ObjectivePlugin } from './objective.js';

type ObjectiveConfig = NonNullable<TrainingConfig['objective']>;

const objectives = registry<ObjectivePlugin>('objective');
objectives.builtIn(distillation);
objectives.builtIn(alignment);

/** Makes an objective available by name, to configs and to checkpoints. */
export function registerObjective<Schema extends z.ZodType>(plugin: ObjectivePlugin<Schema>): void {
  objectives.register(plugin);
}

/** Whether a config's objective, if it has one, follows the denoising keys. */
export const denoises = (config?: { type: string }): boolean =>
  !config || objectives.get(config.type).denoises === true;

/** The stages of a registered objective, and its config with the defaults filled in. */
export function buildObjective(
  { type, ...options }: ObjectiveConfig,
  model: DiffusionModel,
  denoising: DenoisingOptions = {},
): { config: ObjectiveConfig; stages: Objective[] } {
  const plugin = objectives.get(type);
  const config = parseConfig(plugin.schema, options, 'training.objective');
  const stages = [plugin.build(config, { model, denoising })].flat().map((stage) => ({ ...stage, type }));
  if (stages.length === 0) throw new InputError(`The objective "${type}" has no stage.`);
  return { config: Object.freeze({ type, ...(config as object) }), stages };
}

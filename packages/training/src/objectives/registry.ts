import { type Frozen, InputError, parseConfig, registry, type TrainingConfig } from '@langevin/config';
import type { DiffusionModel } from '@langevin/models';
import type * as z from 'zod';
import { distillation } from './distillation.js';
import type { Objective } from './objective.js';

type Untyped = Omit<Objective, 'type'>;
type ObjectiveConfig = NonNullable<TrainingConfig['objective']>;

export interface ObjectivePlugin<Schema extends z.ZodType = z.ZodType> {
  /** What configs give as `training.objective.type`. */
  readonly type: string;
  /** For the other keys of `training.objective`. Its output is saved as JSON and must parse to itself. */
  readonly schema: Schema;
  /** Returns the objective, or one for each stage of a run. */
  build(config: Frozen<z.output<Schema>>, context: { model: DiffusionModel }): Untyped | Untyped[];
}

const objectives = registry<ObjectivePlugin>('objective');
objectives.builtIn(distillation);

/** Makes an objective available by name, to configs and to checkpoints. */
export function registerObjective<Schema extends z.ZodType>(plugin: ObjectivePlugin<Schema>): void {
  objectives.register(plugin);
}

/** The stages of a registered objective, and its config with the defaults filled in. */
export function buildObjective(
  { type, ...options }: ObjectiveConfig,
  model: DiffusionModel,
): { config: ObjectiveConfig; stages: Objective[] } {
  const plugin = objectives.get(type);
  const config = parseConfig(plugin.schema, options, 'training.objective');
  const stages = [plugin.build(config, { model })].flat().map((stage) => ({ ...stage, type }));
  if (stages.length === 0) throw new InputError(`The objective "${type}" has no stage.`);
  return { config: Object.freeze({ type, ...(config as object) }), stages };
}

import { InputError, parseOptions, section, type TrainingOptions, trainingSchema } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import {
  type DiffusionTrainer,
  type Recipe,
  type RecipeOptions,
  type Reducer,
  recipe,
  recipeFitSchema,
} from '@langevin/training';
import * as z from 'zod';
import type { Flags } from '../flags/table.js';
import type { ConfigFile, Section } from '../inputs/config-file.js';
import type { DataSource, Parts } from '../inputs/data.js';

const interval = z.int().min(0);

/** The keys of `training` that belong to the run, not to the trainer. */
export const runSchema = section({
  ...recipeFitSchema.shape,
  checkpointEvery: interval
    .default(200)
    .describe('Steps between checkpoints. With 0, only at the start and the end.'),
  validationSize: interval.default(0).describe('Images held out of training. By default 5%, up to 64.'),
  validateEvery: interval.default(200).describe('Steps between validation losses. With 0, only at the end.'),
  previewEvery: interval
    .default(500)
    .describe('Steps between previews. 0 turns off previews and `samples.png`.'),
});

/** A timed run has no `steps` while the clock decides them. */
export type RunSettings = Omit<z.output<typeof runSchema>, 'steps'> & { steps?: number };

/** What the user has asked for. */
export interface Request {
  flags: Partial<Flags<'train'>>;
  file: ConfigFile;
  /** What flags say of the `training` section. */
  overrides: Section;
  data: DataSource;
  reducer?: Reducer;
}

/** A run that is ready to step. */
export interface Run extends Parts {
  trainer: DiffusionTrainer;
  isNew: boolean;
  data: DataSource;
  /** The model that a new run starts from. */
  from?: string;
  settings: RunSettings;
  /** The time that this process has, if the clock and not `settings.steps` ends it. */
  minutes?: number;
  /** The model section of the config that began the run. */
  givenModel: Section;
  /** Whether the checkpoint names another place for the text encoder than where it was found. */
  hasEncoderMoved?: boolean;
}

/** The model section. A prediction type may stand under `training` too. */
export function givenModel({ model, training: { predictionType } = {} }: ConfigFile): Section {
  return { ...(predictionType !== undefined && { predictionType }), ...model };
}

/** Each layer of `training` keys over those before. `steps` and `minutes` replace each other. */
export function overlaid(...layers: (Section | undefined)[]): Section {
  return layers.reduce<Section>((below, layer = {}) => {
    const { steps: _, minutes: __, ...rest } = below;
    return { ...((layer.steps ?? layer.minutes) === undefined ? below : rest), ...layer };
  }, {});
}

const allKeys = Object.keys({ ...runSchema.shape, ...trainingSchema.shape });
const knownKeys = section(Object.fromEntries(allKeys.map((key) => [key, z.unknown().optional()])));

const partFor = (schema: { shape: object }, training: Section): Section =>
  Object.fromEntries(Object.entries(training).filter(([key]) => key in schema.shape));

/** Validates a `training` section and parts it. */
export function splitTraining(training: Section): { run: RunSettings; trainer: TrainingOptions } {
  parseOptions(knownKeys, training, 'training');
  const run = parseOptions(runSchema, partFor(runSchema, training), 'training');
  const trainer = parseOptions(trainingSchema, partFor(trainingSchema, training), 'training');
  const { steps } = run;
  if (run.minutes !== undefined && training.steps === undefined)
    return { run: { ...run, steps: undefined }, trainer };
  if ((trainer.autoencoderSteps ?? 0) >= steps) {
    throw new InputError(
      `training.autoencoderSteps is ${trainer.autoencoderSteps}, which leaves none of the ${steps} steps for the diffusion model.`,
    );
  }
  if (steps > (trainer.totalSteps ?? Infinity))
    throw new InputError(
      `The run would end at step ${steps}, but training.totalSteps is ${trainer.totalSteps}.`,
    );
  return { run, trainer };
}

/** The library's recipe around the two sections of a config file. */
export function recipeFor(
  dataset: Dataset,
  model: Section,
  training: Section,
  options: Pick<RecipeOptions, 'from' | 'lora' | 'speed'> = {},
): Pick<Recipe, 'model' | 'trainer'> & { run: RunSettings } {
  const { run } = splitTraining(training);
  const { fit, validationSize, ...rest } = recipe(dataset, {
    model,
    trainer: partFor(trainingSchema, training),
    fit: partFor(recipeFitSchema, training),
    validationSize: training.validationSize,
    ...options,
  } as RecipeOptions);
  return { ...rest, run: { ...run, ...(fit as RunSettings), validationSize } };
}

import { InputError, parseOptions, section, type TrainingOptions, trainingSchema } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { type Recipe, type RecipeOptions, recipe, recipeFitSchema } from '@langevin/training';
import * as z from 'zod';
import type { Section } from '../config-file.js';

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

const runKeys = Object.keys(runSchema.shape);
const knownKeys = section(
  Object.fromEntries(
    [...runKeys, ...Object.keys(trainingSchema.shape)].map((key) => [key, z.unknown().optional()]),
  ),
);

/** Validates a `training` section and parts it. */
export function splitTraining(training: Section): { run: RunSettings; trainer: TrainingOptions } {
  const entries = Object.entries(parseOptions(knownKeys, training, 'training'));
  const part = (ofRun: boolean): Section =>
    Object.fromEntries(entries.filter(([key]) => runKeys.includes(key) === ofRun));
  const [run, trainer] = [
    parseOptions(runSchema, part(true), 'training'),
    parseOptions(trainingSchema, part(false), 'training'),
  ];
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
  const given = (schema: z.ZodObject): Section =>
    Object.fromEntries(Object.entries(training).filter(([key]) => key in schema.shape));
  const { run } = splitTraining(training);
  const { fit, validationSize, ...rest } = recipe(dataset, {
    model,
    trainer: given(trainingSchema),
    fit: given(recipeFitSchema),
    validationSize: training.validationSize,
    ...options,
  } as RecipeOptions);
  return { ...rest, run: { ...run, ...(fit as RunSettings), validationSize } };
}

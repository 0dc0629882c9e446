import {
  fields,
  InputError,
  parseConfig,
  parseOptions,
  section,
  type TrainingOptions,
  trainingSchema,
} from '@langevin/config';
import type { Augmentation, Dataset } from '@langevin/data';
import { augmentSchema } from '@langevin/data';
import { type AnyModelOptions, createModel, DiffusionModel, withFrozen } from '@langevin/models';
import * as z from 'zod';
import { expectDataset } from '../check-data.js';
import { minutesField } from '../fit.js';
import { batchSizeFor } from './budget.js';
import { fineTunedModelConfig, newModelConfig, type Section } from './model.js';
import { trainerDefaults } from './trainer.js';

/** Every setting of a run, as plain JSON. */
export interface Recipe {
  /** For `createModel`. */
  model: AnyModelOptions;
  /** For `new DiffusionTrainer`. */
  trainer: TrainingOptions;
  /** For `trainer.fit`. It has either `steps` or `minutes`. */
  fit: { steps?: number; minutes?: number; batchSize: number; augment: Augmentation };
  /** How many samples the command line sets aside with `holdOut`. */
  validationSize: number;
}

/** Whatever is given stays, and the rest is fitted around it. */
export interface RecipeOptions {
  /** Keys of the model's config to keep. */
  model?: Partial<AnyModelOptions>;
  /** Keys of the trainer's config to keep. */
  trainer?: TrainingOptions;
  /** The length, the batch size and the augmentation to keep. */
  fit?: Partial<Recipe['fit']>;
  /** How many samples to hold out, by default 5% and at most 64. */
  validationSize?: number;
  /** A model to fine-tune. The recipe keeps its architecture, and lowers the learning rate. */
  from?: DiffusionModel;
  /** Whether LoRA adapters will train, which take a higher rate. By default, whether `from` has any. */
  lora?: boolean;
  /** With `fit.minutes`, the machine's speed, from `measureSpeed`. By default that of two cores. */
  speed?: number;
}

const BATCH_SIZE = 16;

/** @internal The command line has these among its keys. */
export const recipeFitSchema = section({
  steps: fields.count.default(2400).describe('The step to end at, unless `minutes` is given.'),
  minutes: minutesField.describe(
    'The time to end after. The network and the batch are then chosen to suit it.',
  ),
  batchSize: fields.count
    .max(2 ** 20)
    .default(BATCH_SIZE)
    .describe('Samples per step, over all ranks.'),
  augment: augmentSchema,
});

/** GFLOP/s, as `measureSpeed` counts them. */
const TWO_CORES = 300;

/** diffusers cannot hold a new text model anyway, so with no time given it is that of a timed run. */
const UNTIMED_TEXT = { minutes: 8, steps: 4000 };

const givenKeys = z
  .looseObject({})
  .transform(
    (keys): Section => Object.fromEntries(Object.entries(keys).filter(([, value]) => value !== undefined)),
  )
  .prefault({});

const optionsSchema = section({
  model: givenKeys,
  trainer: givenKeys,
  fit: recipeFitSchema.prefault({}),
  validationSize: z.int().min(0).optional(),
  lora: z.boolean().optional(),
  speed: z.number().positive().optional(),
  from: z
    .custom<DiffusionModel>(
      (value) => value instanceof DiffusionModel,
      'expected a model, as from loadModel.',
    )
    .optional(),
});

/** Down to one picture of 512×512, which is what memory holds of a network such as Stable Diffusion's. */
const batchSizeAt = ([height, width]: readonly number[]): number =>
  Math.max(1, Math.min(BATCH_SIZE, Math.floor(512 ** 2 / (height * width))));

/** Only building a model checks all of its config. It borrows what `from` holds frozen, which may be gigabytes. */
function blankModel(config: Section, from: DiffusionModel | undefined): DiffusionModel {
  const weights = withFrozen(
    (_, { size }) => new Float32Array(size),
    (module, { name, shape }) => {
      const tensor = from?.modules.find((each) => each.name === module)?.weights.layout.frozen.get(name);
      return String(tensor?.shape) === String(shape) ? tensor : undefined;
    },
  );
  return createModel(config as AnyModelOptions, { weights });
}

/** The settings with which `langevin train` would learn `dataset`. A backend must be running. */
export function recipe(dataset: Dataset, options: RecipeOptions = {}): Recipe {
  expectDataset(dataset);
  const {
    model,
    trainer,
    fit,
    validationSize,
    from,
    speed,
    lora = from?.network.hasAdapters,
  } = parseOptions(optionsSchema, options);
  const { minutes, steps, augment } = fit;
  if (minutes !== undefined && options.fit?.steps !== undefined)
    throw new InputError('Give either steps or minutes, not both.');
  if (minutes === undefined && speed !== undefined)
    throw new InputError('speed has an effect only with fit.minutes.');
  const notJson = ['loss', 'optimizer', 'reducer'].find(
    (key) => key in trainer && typeof trainer[key] !== 'string',
  );
  if (notJson)
    throw new InputError(
      `A recipe is plain JSON, so give trainer.${notJson} to new DiffusionTrainer instead.`,
    );
  if (dataset.captions && !dataset.textEncoder)
    throw new InputError(
      'The data has captions, which no model can read yet. Give it to encodeCaptions first.',
    );
  if (from && dataset.textEncoder && !from.config.condition?.sequence)
    throw new InputError(
      'The model to start from takes no prompts, and cannot gain them. Train a new model on the captions.',
    );
  const { predictionType } = trainer;
  const given = { ...(predictionType !== undefined && { predictionType }), ...model };
  const usual = dataset.textEncoder && !from ? UNTIMED_TEXT : undefined;
  const length = minutes ?? usual?.minutes;
  const gflop = length === undefined || from ? undefined : 60 * length * (speed ?? TWO_CORES);
  const config = from ? fineTunedModelConfig(from, given, dataset) : newModelConfig(given, dataset, gflop);
  const blank = blankModel(config, from);
  const usualBatch = gflop
    ? batchSizeFor(gflop)
    : from?.config.textEncoder
      ? batchSizeAt(dataset.shape)
      : BATCH_SIZE;
  try {
    return structuredClone({
      model: blank.config as AnyModelOptions,
      trainer: parseConfig(
        trainingSchema,
        { ...trainerDefaults(blank, trainer, { isFineTuning: from !== undefined, lora }), ...trainer },
        'trainer',
      ) as TrainingOptions,
      fit: {
        ...(minutes === undefined ? { steps: options.fit?.steps ?? usual?.steps ?? steps } : { minutes }),
        batchSize: options.fit?.batchSize ?? usualBatch,
        augment,
      },
      validationSize: validationSize ?? Math.min(64, 4 * usualBatch, Math.floor(dataset.size / 20)),
    });
  } finally {
    blank.dispose();
  }
}

import {
  fields,
  InputError,
  modelParts,
  parseConfig,
  parseOptions,
  section,
  type TrainingOptions,
  trainingSchema,
  withDefaults,
} from '@langevin/config';
import { type Augmentation, augmentSchema, type Dataset } from '@langevin/data';
import {
  type AnyModelOptions,
  conditionsFor,
  createModel,
  DiffusionModel,
  withFrozen,
} from '@langevin/models';
import * as z from 'zod';
import { expectDataset, hasEncodedCaptions } from '../check-data.js';
import { minutesField } from '../fit.js';
import { MODEL_PRESETS } from './model-presets.js';
import { applyPresets, type Section } from './preset.js';
import { TWO_CORES, USUAL } from './sizes.js';
import { TOKEN_GAIN, TRAINING_PRESETS } from './training-presets.js';

/** The defaults of `recipe`, by their paths in what it returns. The first row that applies and sets a key wins. */
export const presets: readonly { when: string; set: Section }[] = [
  ...MODEL_PRESETS,
  ...TRAINING_PRESETS,
  TOKEN_GAIN,
];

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

/** The keys of a recipe's `fit`. The command line has them under `training`. */
export const recipeFitSchema = section({
  steps: fields.count.default(USUAL.steps).describe('The step to end at, unless `minutes` is given.'),
  minutes: minutesField.describe(
    'The time to end after. The network and the batch are then chosen to suit it.',
  ),
  batchSize: fields.count
    .max(2 ** 20)
    .default(USUAL.batchSize)
    .describe('Samples per step, over all ranks.'),
  augment: augmentSchema,
});

/** diffusers cannot hold a new text model anyway, so with no time given it is that of a timed run. */
const UNTIMED_TEXT_MINUTES = 8;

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

function newModelConfig(given: Section, dataset: Dataset, gflop: number | undefined): Section {
  const { shape: inputShape, numClasses } = dataset;
  const model = modelParts({ inputShape, numClasses, ...conditionsFor(dataset), ...given });
  return applyPresets(MODEL_PRESETS, { model, dataset, gflop }).model;
}

/** The config of `source` with the data's classes, if it had classes, and with the keys of `given` over its own. */
function fineTunedModelConfig(source: DiffusionModel, given: Section, dataset: Dataset): Section {
  const numClasses = given.numClasses ?? (source.numClasses === 0 ? 0 : dataset.numClasses);
  const hadConditions = !source.conditions.isEmpty;
  const gainsFirst = !hadConditions && Boolean(given.conditions ?? given.condition ?? dataset.condition);
  // Only a first picture can be added to what the network has learnt.
  const takesPictures = Object.keys(source.conditions.pictures).length > 0;
  const added = Object.entries(dataset.condition ?? {}).filter(([name]) => !source.config.conditions[name]);
  // A model that gains its first class or condition, or loses its last, gains or loses guidance with it.
  const { canBeDropped } = source.conditions;
  const isGuided = (numClasses !== 0 || canBeDropped || gainsFirst) && given.labelDropout !== 0;
  const guidance = ((source.numClasses === 0 && !canBeDropped) || !isGuided) && {
    labelDropout: isGuided ? undefined : 0,
    cfgScale: isGuided ? 2 : 1,
  };
  return withDefaults(given, {
    ...source.config,
    numClasses,
    ...guidance,
    ...(gainsFirst && { cfgScale: 1 }),
    ...(added.length > 0 && !takesPictures && { condition: Object.fromEntries(added) }),
    // The keys of a process depend on each other, so it is replaced whole.
    process: given.process ?? source.config.process,
  });
}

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
  const { minutes } = fit;
  const { steps, batchSize, augment } = options.fit ?? {};
  if (minutes !== undefined && steps !== undefined)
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
  const hasPrompts = hasEncodedCaptions(dataset);
  if (dataset.captions && !hasPrompts)
    throw new InputError(
      'The data has captions, which no model can read yet. Give it to encodeCaptions first.',
    );
  if (from && hasPrompts && !from.conditionShapes?.sequence)
    throw new InputError(
      'The model to start from takes no prompts, and cannot gain them. Train a new model on the captions.',
    );
  const { predictionType } = trainer;
  const given = { ...(predictionType !== undefined && { predictionType }), ...model };
  const length = minutes ?? (hasPrompts ? UNTIMED_TEXT_MINUTES : undefined);
  const gflop = length === undefined || from ? undefined : 60 * length * (speed ?? TWO_CORES);
  const config = from ? fineTunedModelConfig(from, given, dataset) : newModelConfig(given, dataset, gflop);
  const blank = blankModel(config, from);
  try {
    const run = applyPresets(TRAINING_PRESETS, {
      model: blank,
      dataset,
      trainer,
      fit: { ...(minutes === undefined ? { steps } : { minutes }), batchSize, augment },
      validationSize,
      gflop,
      isFineTuning: from !== undefined,
      lora,
    });
    return structuredClone({
      model: blank.config,
      trainer: parseConfig(trainingSchema, run.trainer, 'trainer'),
      fit: { ...run.fit, augment: augmentSchema.parse(run.fit.augment) },
      validationSize: run.validationSize,
    }) as Recipe;
  } finally {
    blank.dispose();
  }
}

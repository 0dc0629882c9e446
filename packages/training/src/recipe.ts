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
import { type AnyModelOptions, createModel, DiffusionModel } from '@langevin/models';
import * as z from 'zod';
import { fineTunedModelConfig, newModelConfig, type Section } from './recipe-model.js';

/** Every setting of a run, as plain JSON. */
export interface Recipe {
  /** For `createModel`. */
  model: AnyModelOptions;
  /** For `new DiffusionTrainer`. */
  trainer: TrainingOptions;
  /** For `trainer.fit`. */
  fit: { steps: number; batchSize: number; augment: Augmentation };
  /** How many samples the command line sets aside with `holdOut`. */
  validationSize: number;
}

/** Whatever is given stays, and the rest is fitted around it. */
export interface RecipeOptions {
  model?: Partial<AnyModelOptions>;
  trainer?: TrainingOptions;
  fit?: Partial<Recipe['fit']>;
  validationSize?: number;
  /** A model to fine-tune. The recipe keeps its architecture, and lowers the learning rate. */
  from?: DiffusionModel;
  /** Whether LoRA adapters will train, which take a higher rate. By default, whether `from` has any. */
  lora?: boolean;
}

/** @internal The command line has these among its keys. */
export const recipeFitSchema = section({
  steps: fields.count.default(2400).describe('The step to end at.'),
  batchSize: fields.count.max(2 ** 20).default(16),
  augment: augmentSchema,
});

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
  from: z
    .custom<DiffusionModel>(
      (value) => value instanceof DiffusionModel,
      'expected a model, as from loadModel.',
    )
    .optional(),
});

/** The size of network that the peak learning rate suits. Larger ones get less, by the root of their size. */
const SMALL_NETWORK = 400_000;

/** Adapters start at zero and cannot upset the network at once, so their warm-up is short. */
const LORA_DEFAULTS = { learningRate: 5e-3, warmupSteps: 10 };

function trainerDefaults({ config, network }: DiffusionModel, isFineTuning: boolean): TrainingOptions {
  const { size } = network.weights.flat;
  // Tuned on the quick start, where the middle levels decide the class.
  if (config.type === 'ddpm' && !isFineTuning && size <= SMALL_NETWORK)
    return { learningRate: 5e-3, timestepSampling: 'mode' };
  const rate = (isFineTuning ? 1e-3 : 3e-3) * Math.min(1, Math.sqrt(SMALL_NETWORK / size));
  return {
    learningRate: Number(rate.toPrecision(2)),
    ...(config.type === 'score' && { timestepSampling: 'logit_normal' }),
  };
}

/** The settings with which `langevin train` would learn `dataset`. A backend must be running. */
export function recipe(dataset: Dataset, options: RecipeOptions = {}): Recipe {
  parseOptions(
    fields.objectWith<Dataset>('read', 'a dataset, as from imageFolder or fromTensors'),
    dataset,
    'The data',
  );
  const {
    model,
    trainer,
    fit,
    validationSize,
    from,
    lora = from?.network.hasAdapters,
  } = parseOptions(optionsSchema, options);
  const notJson = ['loss', 'optimizer', 'reducer'].find((key) => key in trainer);
  if (notJson)
    throw new InputError(
      `A recipe is plain JSON, so give trainer.${notJson} to new DiffusionTrainer instead.`,
    );
  const { predictionType } = trainer;
  const given = { ...(predictionType !== undefined && { predictionType }), ...model };
  const config = from ? fineTunedModelConfig(from, given, dataset) : newModelConfig(given, dataset);
  // Only building the model checks all of its config, and counts its parameters.
  const blank = createModel(config as AnyModelOptions, { weights: (_, { size }) => new Float32Array(size) });
  try {
    return structuredClone({
      model: blank.config as AnyModelOptions,
      trainer: parseConfig(
        trainingSchema,
        { ...trainerDefaults(blank, from !== undefined), ...(lora && LORA_DEFAULTS), ...trainer },
        'trainer',
      ) as TrainingOptions,
      fit,
      validationSize: validationSize ?? Math.min(64, Math.floor(dataset.size / 20)),
    });
  } finally {
    blank.dispose();
  }
}

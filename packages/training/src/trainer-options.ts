import {
  fields,
  InputError,
  optimizerSchema,
  parseConfig,
  parseOptions,
  type TrainingConfig,
  type TrainingOptions,
  trainingSchema,
} from '@langevin/config';
import { DiffusionModel } from '@langevin/models';
import type { Loss } from './loss.js';
import { type Optimizer, optimizerField } from './optimizers.js';

import type { Reducer } from './reducer.js';

export interface TrainerOptions extends Omit<TrainingOptions, 'optimizer'> {
  /** A name, or one of your own in place of the clipped one that `learningRate` and its neighbours describe. */
  optimizer?: TrainingOptions['optimizer'] | Optimizer;
  /** In place of the model's `lossType`. `lossWeighting` still applies. */
  loss?: Loss;
  /** Shares each batch among processes, such as the ranks of `startMpi()`. */
  reducer?: Reducer;
}

/** Refuses any of `keys` that is not at its default. */
export function expectDefaults(config: TrainingConfig, keys: readonly string[], why: string): void {
  const defaults = trainingSchema.parse({});
  const changed = (keys as (keyof TrainingConfig)[]).find((key) => config[key] !== defaults[key]);
  if (changed) throw new InputError(`training.${changed} has no effect ${why}`);
}

export const AUTOENCODER_KEYS = ['autoencoderSteps', 'klWeight'];

/** What papers and other libraries call each prediction type. */
const PREDICTION_NAMES: Record<DiffusionModel['config']['predictionType'], readonly string[]> = {
  epsilon: ['eps', 'noise'],
  sample: ['x0', 'x_start'],
  v_prediction: ['v', 'velocity'],
  flow: ['flow_prediction', 'velocity'],
  preconditioned: ['edm'],
};

/** Whether sampling clips the network's own output to [-1, 1]. */
export const isClippedPrediction = ({ config }: DiffusionModel): boolean =>
  config.predictionType === 'sample' && config.clipDenoised === true;

export const ownOptimizer = ({ optimizer }: TrainerOptions): Optimizer | undefined =>
  typeof optimizer === 'string' ? undefined : optimizer;

export function readTrainerOptions(model: DiffusionModel, options: TrainerOptions): TrainingConfig {
  const { loss, reducer, ...rest } = options;
  const optimizer = ownOptimizer(options);
  if (optimizer !== undefined) rest.optimizer = undefined;
  if (!(model instanceof DiffusionModel))
    throw new InputError('DiffusionTrainer takes a model first, such as a DDPMModel.');
  const config = parseConfig(trainingSchema, rest, 'training');
  parseOptions(
    fields.objectWith<Reducer>('sum', 'a reducer, as from startMpi').optional(),
    reducer,
    'training.reducer',
  );
  const { predictionType } = model.config;
  if (![undefined, predictionType, ...PREDICTION_NAMES[predictionType]].includes(config.predictionType)) {
    throw new InputError(
      `training.predictionType is "${config.predictionType}", but the model predicts "${predictionType}". Set it on the model.`,
    );
  }
  if (!model.latentSpace)
    expectDefaults(config, AUTOENCODER_KEYS, 'on a model with no autoencoder. Remove it.');
  if (parseOptions(fields.callback<Loss>(), loss, 'training.loss') && model.config.lossType !== 'mse')
    throw new InputError("The model's lossType has no effect beside a loss of your own. Remove one.");
  if (loss) expectDefaults(config, ['allowOvershoot'], 'beside a loss of your own. Remove one.');
  if (config.allowOvershoot && !isClippedPrediction(model))
    throw new InputError(
      'training.allowOvershoot needs a model with predictionType "sample" and clipDenoised.',
    );
  if (optimizer !== undefined) {
    parseOptions(optimizerField, optimizer, 'training.optimizer');
    expectDefaults(
      config,
      Object.keys(optimizerSchema.shape),
      'beside an optimizer of your own. Set it on the optimizer.',
    );
  }
  return config;
}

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
import * as z from 'zod';
import { DENOISING_KEYS, denoising } from './objectives/denoising.js';
import type { Loss } from './objectives/loss.js';
import type { Objective } from './objectives/objective.js';
import { buildObjective, denoises } from './objectives/registry.js';
import { type Optimizer, optimizerField } from './optimizers/optimizers.js';
import { type Reducer, reducerField } from './step/reducer.js';

export interface TrainerOptions extends Omit<TrainingOptions, 'optimizer' | 'objective'> {
  /** A name, or one of your own in place of the clipped one that `learningRate` and its neighbours describe. */
  optimizer?: TrainingOptions['optimizer'] | Optimizer;
  /** In place of denoising: the config of a registered objective, or an objective itself. */
  objective?: TrainingOptions['objective'] | Objective;
  /** In place of the model's `lossType`. `lossWeighting` still applies. */
  loss?: Loss;
  /** Shares each batch among processes, such as the ranks of `startMpi()`. */
  reducer?: Reducer;
}

/** The options that are code. A checkpoint cannot hold them. */
export interface OwnParts {
  optimizer?: Optimizer;
  objective?: Objective;
  loss?: Loss;
  reducer?: Reducer;
}

export const ownParts = ({ optimizer, objective, loss, reducer }: TrainerOptions): OwnParts => ({
  optimizer: typeof optimizer === 'string' ? undefined : optimizer,
  objective: typeof objective?.loss === 'function' ? (objective as Objective) : undefined,
  loss,
  reducer,
});

/** Refuses any of `keys` that is not at its default. */
export function expectDefaults(config: TrainingConfig, keys: readonly string[], why: string): void {
  const defaults = trainingSchema.parse({});
  const changed = (keys as (keyof TrainingConfig)[]).find((key) => config[key] !== defaults[key]);
  if (changed) throw new InputError(`training.${changed} has no effect ${why}`);
}

export const AUTOENCODER_KEYS = ['autoencoderSteps', 'autoencoderEmaDecay', 'klWeight'];

/** Whether sampling clips the network's own output to [-1, 1]. */
export const isClippedPrediction = ({ config }: DiffusionModel): boolean =>
  config.predictionType === 'sample' && config.clipDenoised === true;

function expectEffects(model: DiffusionModel, config: TrainingConfig, own: OwnParts): void {
  const { predictionType, lossType } = model.config;
  if ((config.predictionType ?? predictionType) !== predictionType) {
    throw new InputError(
      `training.predictionType is "${config.predictionType}", but the model predicts "${predictionType}". Set it on the model.`,
    );
  }
  if (!model.latentSpace)
    expectDefaults(config, AUTOENCODER_KEYS, 'on a model with no autoencoder. Remove it.');
  const objective = denoises(config.objective) ? own.objective : config.objective;
  if (objective)
    expectDefaults(config, DENOISING_KEYS, `beside the objective "${objective.type}". Remove it.`);
  if ((config.objective ?? objective) && own.loss)
    throw new InputError('Give either training.loss or training.objective, not both.');
  const rival = own.loss ? 'a loss of your own' : objective && `the objective "${objective.type}"`;
  // An objective that trains another network leaves the model's settings alone.
  if (rival && lossType !== 'mse' && !own.objective?.network)
    throw new InputError(`The model's lossType has no effect beside ${rival}. Remove one.`);
  if (own.loss) expectDefaults(config, ['allowOvershoot'], 'beside a loss of your own. Remove one.');
  if (config.allowOvershoot && !isClippedPrediction(model))
    throw new InputError(
      'training.allowOvershoot needs a model with predictionType "sample" and clipDenoised.',
    );
  const optimizerKeys = Object.keys(optimizerSchema.shape);
  if (own.optimizer)
    expectDefaults(config, optimizerKeys, 'beside an optimizer of your own. Set it on the optimizer.');
}

function expectStages(stages: readonly Objective[]): void {
  for (const [index, { type, loss, steps }] of stages.entries()) {
    if (typeof loss !== 'function')
      throw new InputError(`The objective "${type}" needs a function \`loss\`.`);
    if (index < stages.length - 1)
      parseOptions(fields.count, steps, `The steps of stage ${index + 1} of "${type}"`);
    else if (steps !== undefined)
      throw new InputError(`The last stage of "${type}" ends where the run does, so it takes no \`steps\`.`);
  }
}

const ownSchema = z.object({
  optimizer: optimizerField.optional(),
  loss: fields.callback<Loss>(),
  reducer: reducerField,
});

/** The config with its defaults filled in, and the objectives of the stages that follow an autoencoder's. */
export function readTrainerOptions(
  model: DiffusionModel,
  options: TrainerOptions,
): { config: TrainingConfig; stages: readonly Objective[] } {
  if (!(model instanceof DiffusionModel))
    throw new InputError('DiffusionTrainer takes a model first, such as a DDPMModel.');
  const own = ownParts(options);
  parseOptions(ownSchema, own, 'training');
  const plain = Object.entries(options).filter(([key, value]) => value !== own[key as keyof OwnParts]);
  const config = parseConfig(trainingSchema, Object.fromEntries(plain), 'training');
  expectEffects(model, config, own);
  const usual = Object.fromEntries(DENOISING_KEYS.map((key) => [key, config[key]]));
  const built = config.objective && buildObjective(config.objective, model, usual);
  const stages = built?.stages ?? [own.objective ?? denoising({ ...usual, loss: own.loss })];
  expectStages(stages);
  return { config: built ? Object.freeze({ ...config, objective: built.config }) : config, stages };
}

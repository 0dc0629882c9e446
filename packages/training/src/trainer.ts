import { expectShape } from '@langevin/backend';
import {
  InputError,
  optimizerSchema,
  parseConfig,
  parseOptions,
  type TrainingConfig,
  type TrainingOptions,
  trainingSchema,
} from '@langevin/config';
import type { Dataset, Samples } from '@langevin/data';
import { DiffusionModel } from '@langevin/models';
import { asBytes, Checkpoint, consuming, writeCheckpoint } from '@langevin/models/internal';
import type { HostTensor } from '@langevin/models/safetensors';
import * as tf from '@tensorflow/tfjs-core';
import { checkData, classNamesFrom } from './check-data.js';
import { denoisingObjective } from './denoising.js';
import { Descent } from './descent.js';
import { nextAverage } from './ema.js';
import { type FitOptions, planFit, runSteps, type StepMetrics, type TrainingProgress } from './fit.js';
import { configuredOptimizer, type Optimizer, optimizerField } from './optimizers.js';
import { recordSchema, type TrainerState } from './trainer-state.js';

export interface TrainerOptions extends TrainingOptions {
  /** In place of the clipped AdamW that `learningRate` and its neighbours describe. */
  optimizer?: Optimizer;
}

/** Training gave no finite loss for too long. The weights are those of the last good step. */
export class DivergenceError extends Error {
  override name = 'DivergenceError';
}

const MAX_SKIPPED_IN_A_ROW = 10;

function readOptions(model: DiffusionModel, { optimizer, ...rest }: TrainerOptions): TrainingConfig {
  if (!(model instanceof DiffusionModel))
    throw new InputError('DiffusionTrainer takes a model first, such as a DDPMModel.');
  const config = parseConfig(trainingSchema, rest, 'training');
  if ((config.predictionType ?? model.config.predictionType) !== model.config.predictionType) {
    throw new InputError(
      `training.predictionType is "${config.predictionType}", but the model predicts "${model.config.predictionType}". Set it on the model.`,
    );
  }
  if (optimizer === undefined) return config;
  parseOptions(optimizerField, optimizer, 'training.optimizer');
  for (const [key, usual] of Object.entries(optimizerSchema.parse({}))) {
    if (config[key as keyof TrainingConfig] !== usual) {
      throw new InputError(
        `training.${key} has no effect beside an optimizer of your own. Set it on the optimizer.`,
      );
    }
  }
  return config;
}

/** Trains a model of any family, and keeps the moving average of its weights on the model. */
export class DiffusionTrainer<Model extends DiffusionModel = DiffusionModel> {
  readonly config: TrainingConfig;
  readonly #optimizer: Optimizer | undefined;
  readonly #descent: Descent;
  #state: TrainerState = { step: 0, position: 0, updates: 0, skippedInARow: 0 };
  /** Set by `resume`: the next `fit` must be on the same data. */
  #resumed = false;
  #busy = false;

  constructor(
    readonly model: Model,
    options: TrainerOptions = {},
  ) {
    this.config = readOptions(model, options);
    this.#optimizer = options.optimizer;
    this.#descent = new Descent(
      model.network,
      denoisingObjective(model, this.config),
      options.optimizer ?? configuredOptimizer(this.config),
    );
    // An average from earlier training would hide what this trainer does.
    model.network.setEma(undefined);
  }

  /** A trainer, with its model, exactly as `save` left it. `changes` replaces keys of its config. */
  static resume(
    checkpoint: Uint8Array | ArrayBuffer | Checkpoint,
    changes: TrainerOptions = {},
  ): DiffusionTrainer {
    const file = checkpoint instanceof Checkpoint ? checkpoint : new Checkpoint(asBytes(checkpoint));
    const record = file.record('training', recordSchema.optional());
    if (!record)
      throw new InputError(
        `${file.name} holds a model but no training state. Start a new training from it instead.`,
      );
    if (record.customOptimizer && !changes.optimizer) {
      throw new InputError(
        `${file.name} was trained with an optimizer of your own. Give the same one as \`optimizer\`.`,
      );
    }
    const model = file.createModel();
    const averages = model.modules.map(({ ema }) => ema?.clone());
    let trainer: DiffusionTrainer | undefined;
    try {
      trainer = new DiffusionTrainer(model, { ...record.config, ...changes });
      if (trainer.config.emaDecay > 0)
        for (const [index, module] of model.modules.entries()) module.setEma(averages[index]?.flat);
      trainer.#restore(file, record.state);
      return trainer;
    } catch (error) {
      trainer?.dispose();
      model.dispose();
      throw error;
    } finally {
      for (const average of averages) average?.dispose();
    }
  }

  /** Steps taken so far. */
  get step(): number {
    return this.#state.step;
  }

  /** Trains for more steps or epochs, and returns the metrics of the last step. */
  fit(dataset: Dataset, options: FitOptions): Promise<TrainingProgress | undefined> {
    return this.#alone(async () => {
      const plan = planFit(dataset, options);
      this.#adopt(dataset);
      const { step, position } = this.#state;
      const take = async ({ values, labels }: Samples): Promise<StepMetrics> => {
        const samples = tf.tensor(values, [plan.batchSize, ...dataset.shape]);
        const metrics = await consuming(samples, () =>
          this.#step(samples, this.model.numClasses > 0 ? labels : undefined, step + plan.steps),
        );
        this.updateEma();
        return metrics;
      };
      const last = await runSteps(dataset, plan, { seed: this.config.seed, step, position, take });
      if (last?.skipped && 2 * this.#state.skippedInARow >= plan.steps) throw this.#divergence();
      return last;
    });
  }

  /** One update from a batch of your own. Call `updateEma` after it. */
  trainStep(samples: tf.Tensor, labels?: readonly number[]): Promise<StepMetrics> {
    return this.#alone(async () => {
      expectShape('The batch', samples, [null, ...this.model.config.inputShape]);
      if (this.model.numClasses > 0 && labels?.length !== samples.shape[0]) {
        throw new InputError(
          `The model has classes, so a batch of ${samples.shape[0]} needs an array of as many labels.`,
        );
      }
      return this.#step(samples, labels);
    });
  }

  /** Moves the average if this step is due, by `emaUpdateEvery`. Call it once a step. */
  updateEma(): void {
    const { emaDecay: decay, emaUpdateEvery: updateEvery } = this.config;
    const { module } = this.#descent;
    if (decay === 0) return;
    const average = nextAverage(module.ema?.flat, module.weights.flat, this.step, {
      decay,
      updateEvery,
      warmup: true,
    });
    if (average) module.setEma(average);
    average?.dispose();
  }

  /** The bytes of a checkpoint that `resume` continues bit for bit. `notes` is any JSON of your own. */
  async save(notes?: unknown): Promise<Uint8Array> {
    const record = {
      config: this.config,
      customOptimizer: this.#optimizer !== undefined,
      state: this.#state,
      notes,
    };
    const held = Object.entries(this.#descent.state).map(
      ([key, tensor]) => [`optimizer/${key}`, tf.clone(tensor)] as const,
    );
    const read = async (): Promise<Record<string, HostTensor>> => {
      const tensors: Record<string, HostTensor> = {};
      for (const [name, tensor] of held)
        tensors[name] = { shape: tensor.shape, values: await tensor.data<'float32'>() };
      return tensors;
    };
    try {
      return await writeCheckpoint(this.model, {}, { state: recordSchema.parse(record), read });
    } finally {
      for (const [, tensor] of held) tensor.dispose();
    }
  }

  /** Frees the optimizer's state. The model stays usable. */
  dispose(): void {
    this.#descent.dispose();
  }

  async #alone<T>(work: () => Promise<T>): Promise<T> {
    if (this.#busy)
      throw new InputError('The trainer is already training. Await fit or trainStep before the next call.');
    this.#busy = true;
    try {
      return await work();
    } finally {
      this.#busy = false;
    }
  }

  #adopt(dataset: Dataset): void {
    checkData(this.model, dataset);
    const { size, fingerprint } = dataset;
    const before = this.#state.data;
    if (this.#resumed && before && before.fingerprint !== fingerprint) {
      throw new InputError(
        `The run was trained on other data: ${before.size} samples with fingerprint ${before.fingerprint}, not ${size} with ${fingerprint}.`,
      );
    }
    this.#resumed = false;
    this.#state.data = { size, fingerprint };
    this.model.classNames ??= classNamesFrom(this.model, dataset);
  }

  async #step(
    samples: tf.Tensor,
    labels: readonly number[] | undefined,
    totalSteps?: number,
  ): Promise<StepMetrics> {
    const started = performance.now();
    const state = this.#state;
    const { seed, gradientAccumulationSteps: passes } = this.config;
    const batchSize = samples.shape[0];
    if (passes > batchSize)
      throw new InputError(
        `training.gradientAccumulationSteps is ${passes}, but a batch has only ${batchSize} samples.`,
      );
    const clock = { step: state.updates + 1, totalSteps };
    const batch = { samples, labels, seed, position: state.position, offset: 0, batchSize, training: true };
    const outcome = await this.#descent.step(batch, passes, clock);
    state.step++;
    state.position += batchSize;
    state.skippedInARow = outcome.skipped ? state.skippedInARow + 1 : 0;
    if (!outcome.skipped) state.updates++;
    if (state.skippedInARow >= MAX_SKIPPED_IN_A_ROW) throw this.#divergence();
    return {
      step: state.step,
      ...outcome,
      learningRate: this.#descent.optimizer.learningRate?.(clock),
      imagesPerSecond: (1000 * batchSize) / (performance.now() - started),
    };
  }

  #divergence(): DivergenceError {
    return new DivergenceError(
      `The loss was not finite for ${this.#state.skippedInARow} steps in a row, up to step ${this.step}. ` +
        'Lower the learning rate, keep gradient clipping on, and check that the data is finite and in [-1, 1].',
    );
  }

  #restore(file: Checkpoint, state: TrainerState): void {
    const expected = Object.entries(this.#descent.state);
    if (
      String(file.namesUnder('optimizer/').sort()) !==
      String(expected.map(([key]) => `optimizer/${key}`).sort())
    ) {
      throw new InputError(
        `${file.name} holds the state of another optimizer. Resume with the one that it was trained with.`,
      );
    }
    const read = ([key, { shape }]: [string, tf.Tensor]): [string, tf.Tensor] => [
      key,
      tf.tensor(file.values(`optimizer/${key}`, shape), shape),
    ];
    this.#descent.setState(tf.tidy(() => Object.fromEntries(expected.map(read))));
    this.#state = state;
    this.#resumed = true;
  }
}

import { expectShape } from '@langevin/backend';
import { InputError, type TrainingConfig } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { type DiffusionModel, LDMModel } from '@langevin/models';
import { asBytes, Checkpoint, consuming, writeCheckpoint } from '@langevin/models/internal';
import * as tf from '@tensorflow/tfjs-core';
import { checkData, checkSameData, classNamesFrom } from './check-data.js';
import { denoisingObjective } from './denoising.js';
import { Descent } from './descent.js';
import { nextAverage } from './ema.js';
import { type FitOptions, planFit, runSteps, type StepMetrics, type TrainingProgress } from './fit.js';
import type { Chunk } from './objective.js';
import { readIn, readOut } from './optimizer-record.js';
import { configuredOptimizer, type Optimizer } from './optimizers.js';
import { measureLatentScale, reconstructionObjective, spreadOver } from './reconstruction.js';
import { expectAgreement, type Reducer, shareOf } from './reducer.js';
import {
  AUTOENCODER_KEYS,
  expectDefaults,
  readTrainerOptions,
  type TrainerOptions,
} from './trainer-options.js';
import { recordSchema, type TrainerRecord } from './trainer-state.js';
import { meanLoss, type ValidationOptions } from './validation.js';

/** Trains a model of any family, and keeps the moving average of its weights on the model. */
export class DiffusionTrainer<Model extends DiffusionModel = DiffusionModel> {
  readonly config: TrainingConfig;
  readonly #optimizer: Optimizer | undefined;
  readonly #reducer: Reducer | undefined;
  #descent: Descent;
  #state: TrainerRecord['state'] = { step: 0, position: 0 };
  /** Set by `resume`: the next `fit` must be on the same data. */
  #resumed = false;
  #busy = false;
  #disposed = false;

  constructor(
    readonly model: Model,
    options: TrainerOptions = {},
  ) {
    this.config = readTrainerOptions(model, options);
    this.#optimizer = options.optimizer;
    this.#reducer = options.reducer;
    this.#descent = this.#startStage();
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
    const { autoencoderSteps } = record.state;
    if (
      autoencoderSteps !== undefined &&
      (changes.autoencoderSteps ?? autoencoderSteps) !== autoencoderSteps
    ) {
      throw new InputError(
        `The run gives its autoencoder ${autoencoderSteps} steps, and that cannot change now.`,
      );
    }
    const model = file.createModel();
    let trainer: DiffusionTrainer | undefined;
    try {
      trainer = new DiffusionTrainer(model, { ...record.config, ...changes });
      trainer.#descent.setState(readIn(file, trainer.#descent.state));
      trainer.#descent.counters = record.counters;
      trainer.#state = record.state;
      trainer.#resumed = true;
      return trainer;
    } catch (error) {
      trainer?.dispose();
      model.dispose();
      throw error;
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
      const { steps, batchSize, augment } = plan;
      await this.#agree(dataset.fingerprint, { steps, batchSize, augment });
      this.#adopt(dataset, batchSize);
      const { step, position } = this.#state;
      const take = async (batch: Chunk): Promise<StepMetrics> => {
        const labels = this.model.numClasses > 0 ? batch.labels : undefined;
        const metrics = await this.#step(
          { ...batch, labels },
          () => spreadOver(dataset, plan.batchSize),
          step + plan.steps,
        );
        this.updateEma();
        return metrics;
      };
      const last = await runSteps(dataset, plan, {
        seed: this.config.seed,
        step,
        position,
        reducer: this.#reducer,
        take,
      });
      this.#descent.expectProgress(plan.steps);
      return last;
    });
  }

  /** One update from a batch of your own. Call `updateEma` after it. With a reducer, give each rank the whole batch. */
  trainStep(samples: tf.Tensor, labels?: readonly number[]): Promise<StepMetrics> {
    return this.#alone(async () => {
      expectShape('The batch', samples, [null, ...this.model.config.inputShape]);
      const batchSize = samples.shape[0];
      this.#checkBatchSize(batchSize);
      if (this.model.numClasses > 0 && labels?.length !== batchSize) {
        throw new InputError(
          `The model has classes, so a batch of ${batchSize} needs an array of as many labels.`,
        );
      }
      if (this.step === 0) await this.#agree('', { batchSize });
      const { offset, count } = shareOf(batchSize, this.#reducer);
      const batch = {
        labels: labels?.slice(offset, offset + count),
        seed: this.config.seed,
        position: this.#state.position,
        offset,
        batchSize,
        training: true,
      };
      return consuming(tf.slice(samples, offset, count), (share) =>
        this.#step({ ...batch, samples: share }, () => [tf.clone(samples)]),
      );
    });
  }

  /** Moves the average if this step is due, by `emaUpdateEvery`. Call it once a step. */
  updateEma(): void {
    const { emaDecay: decay, emaUpdateEvery: updateEvery } = this.config;
    const { network } = this.model;
    const step = this.step - (this.#state.autoencoderSteps ?? 0);
    if (decay === 0 || step < 1) return;
    const average = nextAverage(network.ema?.flat, network.weights.flat, step, {
      decay,
      updateEvery,
      warmup: true,
    });
    if (average) network.setEma(average);
    average?.dispose();
  }

  /** The loss of the sampling weights on a dataset, with the same timesteps and noise at every call. */
  async validate(dataset: Dataset, options: ValidationOptions = {}): Promise<number> {
    checkData(this.model, dataset);
    const { objective, module } = this.#descent;
    return meanLoss(objective, module, dataset, this.model.numClasses > 0, options);
  }

  /** The bytes of a checkpoint that `resume` continues bit for bit. `notes` is any JSON of your own. */
  async save(notes?: unknown): Promise<Uint8Array> {
    this.#expectAlive();
    const { counters, state } = this.#descent;
    const record = {
      config: this.config,
      customOptimizer: this.#optimizer !== undefined,
      state: this.#state,
      counters,
      notes,
    };
    return writeCheckpoint(this.model, {}, { state: recordSchema.parse(record), tensors: readOut(state) });
  }

  /** Frees the optimizer's state. The model stays usable. */
  dispose(): void {
    this.#disposed = true;
    this.#descent.dispose();
  }

  /** The model, while it is a latent one whose autoencoder is still to be trained. */
  get #inFirstStage(): LDMModel | undefined {
    return this.model instanceof LDMModel && this.model.measurements.latentScaleFactor === undefined
      ? this.model
      : undefined;
  }

  #startStage(): Descent {
    const { model, config } = this;
    const latent = this.#inFirstStage;
    const options = {
      optimizer: this.#optimizer ?? configuredOptimizer(config),
      passes: config.gradientAccumulationSteps,
      dtype: config.dtype,
      reducer: this.#reducer,
    };
    if (latent)
      return new Descent(
        latent.autoencoder.module,
        reconstructionObjective(latent, config.klWeight),
        options,
      );
    return new Descent(model.network, denoisingObjective(model, config), options);
  }

  #expectAlive(): void {
    if (this.#disposed) throw new InputError('The trainer has been disposed.');
  }

  async #alone<T>(work: () => Promise<T>): Promise<T> {
    this.#expectAlive();
    if (this.#busy)
      throw new InputError('The trainer is already training. Await fit or trainStep before the next call.');
    if (this.step === 0 && !this.#inFirstStage)
      expectDefaults(this.config, AUTOENCODER_KEYS, 'here: the autoencoder is already trained.');
    this.#busy = true;
    try {
      return await work();
    } finally {
      this.#busy = false;
    }
  }

  async #agree(data: string, plan: object): Promise<void> {
    if (!this.#reducer) return;
    await expectAgreement(this.#reducer, {
      'model config': JSON.stringify(this.model.config),
      'training config': JSON.stringify([this.config, plan, this.step]),
      data,
      weights: await this.#descent.module.weights.flat.data<'float32'>(),
    });
  }

  #checkBatchSize(batchSize: number): void {
    const passes = this.config.gradientAccumulationSteps;
    if (passes > batchSize)
      throw new InputError(
        `training.gradientAccumulationSteps is ${passes}, but a batch has only ${batchSize} samples.`,
      );
  }

  #adopt(dataset: Dataset, batchSize: number): void {
    const { size, fingerprint } = dataset;
    if (this.#resumed && this.#state.data) checkSameData(this.model, this.#state.data, dataset);
    checkData(this.model, dataset);
    this.#checkBatchSize(batchSize);
    this.#resumed = false;
    this.#state.data = { size, fingerprint };
    this.model.classNames ??= classNamesFrom(this.model, dataset);
  }

  /** `examples` are what a latent model's scale is measured on, if this step ends its first stage. */
  async #step(
    batch: Chunk,
    examples: () => AsyncIterable<tf.Tensor> | tf.Tensor[],
    lastStep?: number,
  ): Promise<StepMetrics> {
    const started = performance.now();
    const state = this.#state;
    const latent = this.#inFirstStage;
    // An average that this trainer does not keep up would hide its work.
    if (state.step === 0 || this.config.emaDecay === 0) this.model.network.setEma(undefined);
    if (latent)
      state.autoencoderSteps ??= this.config.autoencoderSteps ?? (lastStep && Math.ceil(lastStep / 3));
    if (latent && !state.autoencoderSteps)
      throw new InputError('A latent model in a loop of your own needs training.autoencoderSteps.');

    const stageSteps = latent ? state.autoencoderSteps : lastStep && lastStep - (state.autoencoderSteps ?? 0);
    const outcome = await this.#descent.step(batch, stageSteps);
    state.step++;
    state.position += batch.batchSize;
    if (latent && state.step >= (stageSteps as number)) {
      // Rank 0's, since devices round differently.
      const scale = Float32Array.of(this.#reducer?.rank ? 0 : await measureLatentScale(latent, examples()));
      await this.#reducer?.sum(scale);
      latent.measurements = { latentScaleFactor: scale[0] };
      this.#descent.dispose();
      this.#descent = this.#startStage();
    }
    const imagesPerSecond = (1000 * batch.batchSize) / (performance.now() - started);
    return { step: state.step, ...outcome, imagesPerSecond, ...(latent && { stage: 'autoencoder' }) };
  }
}

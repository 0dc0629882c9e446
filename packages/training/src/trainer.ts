import type { ConditionTensors } from '@langevin/backbones';
import { expectShape } from '@langevin/backend';
import { InputError, type TrainingConfig, warn } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { readingThatFits } from '@langevin/data/internal';
import type { DiffusionModel } from '@langevin/models';
import { Checkpoint } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { expectRoomForBatch } from './batch-memory.js';
import { checkData, checkSameData, classNamesFrom } from './check-data.js';
import { configuredOptimizer } from './configured-optimizer.js';
import { denoisingObjective } from './denoising.js';
import { type FitOptions, planFit, runSteps, type StepMetrics, type TrainingProgress } from './fit.js';
import { GradientStep } from './gradient-step.js';
import type { Loss } from './loss.js';
import { type Chunk, sliceChunk } from './objective.js';
import { readAverage, readIn, readOut } from './optimizer-record.js';
import type { Optimizer } from './optimizers.js';
import { Pacer, plannedEnd, revisedPlan } from './pacer.js';
import { measureLatentScale, reconstructionObjective, spreadOver } from './reconstruction.js';
import { expectAgreement, frozenFingerprint, type Reducer, shareOf } from './reducer.js';
import { measureTokenGain, withTokenGain } from './token-gain.js';
import {
  AUTOENCODER_KEYS,
  expectDefaults,
  ownOptimizer,
  readTrainerOptions,
  type TrainerOptions,
} from './trainer-options.js';
import { recordSchema, type TrainerRecord } from './trainer-state.js';
import { meanLoss, type ValidationOptions } from './validation.js';
import { WeightAverage } from './weight-average.js';

/** Trains a model of any family, and keeps the moving average of its weights on the model. */
export class DiffusionTrainer<Model extends DiffusionModel = DiffusionModel> {
  readonly config: TrainingConfig;
  readonly #optimizer: Optimizer | undefined;
  readonly #loss: Loss | undefined;
  readonly #reducer: Reducer | undefined;
  readonly #average: WeightAverage;
  #gradientStep: GradientStep;
  #state: TrainerRecord['state'] = { step: 0, position: 0 };
  /** Set by `resume`: the next `fit` must be on the same data. */
  #resumed = false;
  #busy = false;
  #tokenGain = 1;
  #wasSkipped = false;
  /** Set once a `fit` has taken the default learning rate down to 0. */
  #hasDecayed = false;

  constructor(
    readonly model: Model,
    options: TrainerOptions = {},
  ) {
    this.config = readTrainerOptions(model, options);
    this.#optimizer = ownOptimizer(options);
    this.#loss = options.loss;
    this.#reducer = options.reducer;
    this.#average = new WeightAverage(model.network, this.config);
    this.#gradientStep = this.#startStage();
  }

  /** A trainer, with its model, exactly as `save` left it. `changes` replaces keys of its config. */
  static resume(
    checkpoint: Uint8Array | ArrayBuffer | Checkpoint,
    changes: TrainerOptions = {},
  ): DiffusionTrainer {
    const file = checkpoint instanceof Checkpoint ? checkpoint : Checkpoint.from(checkpoint);
    const record = file.record('training', recordSchema.optional());
    if (!record)
      throw new InputError(
        `${file.name} holds a model but no training state. Start a new training from it instead.`,
      );
    if (record.customOptimizer && !ownOptimizer(changes)) {
      throw new InputError(
        `${file.name} was trained with an optimizer of your own. Give the same one as \`optimizer\`.`,
      );
    }
    if (record.customLoss && !changes.loss)
      throw new InputError(
        `${file.name} was trained with a loss of your own. Give the same one as \`loss\`.`,
      );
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
      trainer.#gradientStep.setState(readIn(file, trainer.#gradientStep.state));
      trainer.#average.waiting = readAverage(file, model.network.weights.flat.size);
      trainer.#gradientStep.counters = record.counters;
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

  /** Trains for more steps, epochs or minutes, and returns the metrics of the last step. */
  fit(dataset: Dataset, options: FitOptions): Promise<TrainingProgress | undefined> {
    let pacer: Pacer | undefined;
    return this.#alone(async () => {
      const { numClasses, classNames } = this.model;
      dataset = await readingThatFits(dataset, { ...this.#state.data, numClasses, classNames });
      const plan = planFit(dataset, options);
      const { steps, minutes, batchSize, augment } = plan;
      pacer = minutes === undefined ? undefined : new Pacer(minutes);
      const { step, position } = this.#state;
      const { seed, totalSteps, learningRateSchedule } = this.config;
      if (pacer && totalSteps) throw new InputError('Give either minutes or training.totalSteps, not both.');
      let lastStep = step + (steps ?? 1);
      this.#scheduleEnd(lastStep - step);
      await this.#agree(dataset.fingerprint, { steps, batchSize, augment });
      await this.#adopt(dataset, batchSize);
      if (this.#hasDecayed && steps !== 0)
        warn(
          'Each call of fit decays the learning rate to 0. For one schedule over several calls, give the trainer totalSteps.',
        );
      const take = async (batch: Chunk): Promise<StepMetrics> => {
        if (pacer) lastStep = await this.#pacedEnd(pacer, lastStep);
        if (pacer || this.config.stepPlan) this.#planToEndAt(lastStep);
        const metrics = await this.#step(
          batch,
          () => spreadOver(dataset, batchSize),
          this.#scheduleEnd(1) ?? lastStep,
        );
        this.updateEma();
        if (this.step === lastStep) this.#average.pause(this.#updates);
        return metrics;
      };
      try {
        const stepper = { seed, step, position, reducer: this.#reducer, lastStep: () => lastStep, take };
        const last = await runSteps(dataset, plan, stepper);
        this.#gradientStep.expectProgress(lastStep - step);
        this.#hasDecayed ||=
          lastStep > step && !totalSteps && !this.#optimizer && learningRateSchedule === 'cosine';
        return last;
      } finally {
        if (this.step > step && this.#gradientStep.isAlive) this.#average.pause(this.#updates);
      }
    }).finally(() => pacer?.dispose());
  }

  /** One update from a batch of your own. Call `updateEma` after it. With a reducer, give each rank the whole batch. */
  trainStep(
    samples: tf.Tensor,
    labels?: readonly number[],
    condition?: ConditionTensors,
  ): Promise<StepMetrics> {
    return this.#alone(async () => {
      expectShape('The batch', samples, [null, ...this.model.config.inputShape]);
      const batchSize = samples.shape[0];
      this.#checkBatchSize(batchSize);
      if (this.model.numClasses > 0 && labels?.length !== batchSize) {
        throw new InputError(
          `The model has classes, so a batch of ${batchSize} needs an array of as many labels.`,
        );
      }
      const conditioning = this.model.conditioning(labels, condition);
      const short = Object.entries(conditioning.tensors).find(
        ([, tensor]) => tensor && tensor.shape[0] !== batchSize,
      );
      if (short)
        throw new InputError(`condition.${short[0]} needs a row for each of the ${batchSize} samples.`);
      if (this.step === 0) await this.#agree('', { batchSize });
      const { offset, count } = shareOf(batchSize, this.#reducer);
      const [{ seed }, { position }] = [this.config, this.#state];
      const share = sliceChunk(
        { samples, conditioning, seed, position, offset: 0, batchSize, training: true },
        offset,
        count,
      );
      try {
        return await this.#step(share, () => [tf.clone(samples)], this.#scheduleEnd(1));
      } finally {
        share.samples.dispose();
        share.conditioning.dispose();
      }
    });
  }

  /** Moves the average if this step is due, by `emaUpdateEvery`, and was not skipped. Call it once a step. */
  updateEma(): void {
    this.#gradientStep.expectAlive();
    if (!this.#wasSkipped) this.#average.update(this.#updates);
  }

  /** The loss of the sampling weights on a dataset, with the same timesteps and noise at every call. */
  async validate(dataset: Dataset, options: ValidationOptions = {}): Promise<number> {
    checkData(this.model, dataset);
    return meanLoss(this.#gradientStep, dataset, options);
  }

  /** The bytes of a checkpoint that `resume` continues bit for bit. `notes` is any JSON of your own. */
  async save(notes?: unknown): Promise<Uint8Array> {
    this.#gradientStep.expectAlive();
    const { counters, state } = this.#gradientStep;
    const record = {
      config: this.config,
      customOptimizer: this.#optimizer !== undefined,
      customLoss: this.#loss && true,
      state: this.#state,
      counters,
      notes,
    };
    const parsed = recordSchema.parse(record);
    return Checkpoint.write(
      this.model,
      {},
      { state: parsed, tensors: readOut(state, this.#average.waiting) },
    );
  }

  /** Frees the optimizer's state. The model stays usable. */
  dispose(): void {
    this.#average.waiting = undefined;
    this.#gradientStep.dispose();
  }

  /** The model's latent space, while its autoencoder is still to be trained. */
  get #untrainedLatentSpace(): DiffusionModel['latentSpace'] {
    const { latentSpace } = this.model;
    return latentSpace?.isTrained ? undefined : latentSpace;
  }

  #startStage(): GradientStep {
    const { model, config } = this;
    const latent = this.#untrainedLatentSpace;
    const options = {
      optimizer: this.#optimizer ?? withTokenGain(configuredOptimizer(config), () => this.#tokenGain),
      passes: config.gradientAccumulationSteps,
      dtype: config.dtype,
      lossScale: config.lossScale,
      reducer: this.#reducer,
    };
    if (latent)
      return new GradientStep(
        latent.autoencoder.module,
        reconstructionObjective(latent.autoencoder, config.klWeight),
        options,
      );
    return new GradientStep(model.network, denoisingObjective(model, config, this.#loss), options);
  }

  /** The steps that have changed the denoising network. */
  get #updates(): number {
    return this.#untrainedLatentSpace ? 0 : this.#gradientStep.counters.updates;
  }

  /** Where the config ends the schedule. `more` steps must not pass its `totalSteps`. */
  #scheduleEnd(more: number): number | undefined {
    const { totalSteps, stepPlan } = this.config;
    if (this.step + more > (totalSteps ?? Infinity))
      throw new InputError(
        `Training would go on to step ${this.step + more}, but training.totalSteps is ${totalSteps}.`,
      );
    return stepPlan ? plannedEnd(stepPlan, this.step) : totalSteps;
  }

  async #pacedEnd(pacer: Pacer, lastStep: number): Promise<number> {
    return this.step + (await this.#asRankZero(() => pacer.stepsLeft(lastStep - this.step)));
  }

  /** A plan that ends there already stands, so a run that follows a recorded plan repeats it. */
  #planToEndAt(lastStep: number): void {
    const { config } = this;
    if (config.stepPlan?.at(-1)?.[1] === lastStep) return;
    Object.assign(this, {
      config: Object.freeze({ ...config, stepPlan: revisedPlan(config.stepPlan, this.step, lastStep) }),
    });
  }

  /** Rank 0's number on every rank, since clocks differ and devices round differently. */
  async #asRankZero(measure: () => number | Promise<number>): Promise<number> {
    const value = Float32Array.of(this.#reducer?.rank ? 0 : await measure());
    await this.#reducer?.sum(value);
    return value[0];
  }

  async #alone<T>(work: () => Promise<T>): Promise<T> {
    this.#gradientStep.expectAlive();
    if (this.#busy)
      throw new InputError('The trainer is already training. Await fit or trainStep before the next call.');
    if (this.step === 0 && !this.#untrainedLatentSpace)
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
      weights: await this.#gradientStep.module.weights.flat.data<'float32'>(),
      'frozen weights': await frozenFingerprint(this.#gradientStep.module.weights),
    });
  }

  #checkBatchSize(batchSize: number): void {
    const passes = this.config.gradientAccumulationSteps;
    if (passes > batchSize)
      throw new InputError(
        `training.gradientAccumulationSteps is ${passes}, but a batch has only ${batchSize} samples.`,
      );
  }

  async #adopt(dataset: Dataset, batchSize: number): Promise<void> {
    const { size, fingerprint } = dataset;
    if (this.#resumed && this.#state.data) checkSameData(this.model, this.#state.data, dataset);
    checkData(this.model, dataset);
    this.#checkBatchSize(batchSize);
    await expectRoomForBatch(this.#gradientStep, dataset, batchSize);
    if (
      this.#untrainedLatentSpace?.autoencoder.module.isLoaded &&
      !this.#resumed &&
      !this.#state.data &&
      !this.config.autoencoderSteps
    )
      warn(
        'The autoencoder was given weights, but is trained again. To keep it frozen, build the model with LDMModel.on.',
      );
    this.#tokenGain = await measureTokenGain(dataset);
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
    const latent = this.#untrainedLatentSpace;
    // Under a plan, the first stage's end moves with the run's.
    const settled = this.config.stepPlan ? undefined : state.autoencoderSteps;
    const autoencoderSteps = latent
      ? (settled ??
        this.config.autoencoderSteps ??
        (lastStep && Math.max(state.step + 1, Math.ceil(lastStep / 3))))
      : state.autoencoderSteps;
    if (latent && !autoencoderSteps)
      throw new InputError('A latent model in a loop of your own needs training.autoencoderSteps.');

    const stageSteps = latent ? autoencoderSteps : lastStep && lastStep - (autoencoderSteps ?? 0);
    const outcome = await this.#gradientStep.run(batch, stageSteps);
    this.#wasSkipped = outcome.skipped;
    if (!outcome.skipped) {
      this.#average.resume();
      // An average that this trainer does not keep up would hide its work.
      if (this.#updates === 1 || this.config.emaDecay === 0) this.model.network.setEma(undefined);
    }
    state.autoencoderSteps = autoencoderSteps;
    state.step++;
    state.position += batch.batchSize;
    if (latent && state.step >= (stageSteps as number)) {
      latent.measuredScale = await this.#asRankZero(() => measureLatentScale(latent.autoencoder, examples()));
      this.#gradientStep.expectAlive();
      this.#gradientStep.dispose();
      this.#gradientStep = this.#startStage();
    }
    const imagesPerSecond = (1000 * batch.batchSize) / (performance.now() - started);
    return { step: state.step, ...outcome, imagesPerSecond, ...(latent && { stage: 'autoencoder' }) };
  }
}

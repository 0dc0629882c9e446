import type { ConditionTensors } from '@langevin/backbones';
import { expectShape } from '@langevin/backend';
import { fields, InputError, parseOptions, type TrainingConfig, warn } from '@langevin/config';
import { type Dataset, fingerprintOf } from '@langevin/data';
import { Checkpoint, type DiffusionModel, type TrainingRecord } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { checkData, checkSameData, classNamesFrom } from './check-data.js';
import { type FitOptions, planFit, runSteps, type StepMetrics, type TrainingProgress } from './fit.js';
import type { Objective } from './objectives/objective.js';
import { measureLatentScale, reconstruction, spreadOver } from './objectives/reconstruction.js';
import { configuredOptimizer } from './optimizers/configured.js';
import { measureTokenGain, withTokenGain } from './optimizers/token-gain.js';
import { Pacer, plannedEnd, revisedPlan } from './pacer.js';
import { type Batch, sliceBatch } from './step/batch.js';
import { expectRoomForBatch } from './step/batch-memory.js';
import { asRankZero, expectAgreement, frozenFingerprint, shareOf } from './step/reducer.js';
import { Stage } from './step/stage.js';
import { readIn, readOut } from './step/stage-tensors.js';
import {
  AUTOENCODER_KEYS,
  expectDefaults,
  type OwnParts,
  ownParts,
  readTrainerOptions,
  type TrainerOptions,
} from './trainer-options.js';
import { expectSameObjective, readRecord, recordSchema, type TrainerRecord } from './trainer-record.js';
import { meanLoss, type ValidationOptions } from './validation.js';

/** What a latent model's scale is measured on, when its autoencoder's stage ends. */
type Examples = () => AsyncIterable<tf.Tensor> | tf.Tensor[];

/**
 * Trains a model of any family, and keeps the moving average of its weights on the model. A run is a list of stages:
 * the autoencoder's, if that is untrained, and then those of the objective. Each has its own optimizer and schedule.
 */
export class DiffusionTrainer<Model extends DiffusionModel = DiffusionModel> {
  readonly config: TrainingConfig;
  readonly #own: OwnParts;
  readonly #objectives: readonly Objective[];
  #stage: Stage;
  /** The step after which the stage began. */
  #stageStart = 0;
  #state: TrainerRecord['state'] = { step: 0, position: 0 };
  /** Set by `resume`: the next `fit` must be on the same data. */
  #resumed = false;
  #busy = false;
  #tokenGain = 1;
  /** Set once a `fit` has taken the default learning rate down to 0. */
  #hasDecayed = false;

  constructor(
    readonly model: Model,
    options: TrainerOptions = {},
  ) {
    const { config, stages } = readTrainerOptions(model, options);
    this.config = config;
    this.#objectives = stages;
    this.#own = ownParts(options);
    this.#stage = this.#startStage();
  }

  /** A trainer, with its model, exactly as `save` left it. `changes` replaces keys of its config. */
  static resume(
    checkpoint: Uint8Array | ArrayBuffer | Checkpoint,
    changes: TrainerOptions = {},
  ): DiffusionTrainer {
    const file = checkpoint instanceof Checkpoint ? checkpoint : Checkpoint.from(checkpoint);
    const record = readRecord(file, changes);
    const model = file.createModel();
    let trainer: DiffusionTrainer | undefined;
    try {
      trainer = new DiffusionTrainer(model, { ...record.config, ...changes });
      trainer.#restore(file, record);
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

  /** The type of the next step's objective, such as `autoencoder`, in every stage but the last. */
  get stage(): string | undefined {
    const { objective } = this.#stage;
    return objective === this.#objectives.at(-1) ? undefined : objective.type;
  }

  /** Trains for more steps, epochs or minutes, and returns the metrics of the last step. */
  fit(dataset: Dataset, options: FitOptions): Promise<TrainingProgress | undefined> {
    let pacer: Pacer | undefined;
    return this.#alone(async () => {
      const plan = planFit(dataset, options);
      const { steps, minutes, batchSize, augment } = plan;
      pacer = minutes === undefined ? undefined : new Pacer(minutes);
      const { step, position } = this.#state;
      const { seed, totalSteps, learningRateSchedule } = this.config;
      if (pacer && totalSteps) throw new InputError('Give either minutes or training.totalSteps, not both.');
      let lastStep = step + (steps ?? 1);
      this.#scheduleEnd(lastStep - step);
      await this.#agree(dataset.fingerprint, { steps, batchSize, augment });
      await this.#prepareFor(dataset, batchSize);
      if (this.#hasDecayed && steps !== 0)
        warn(
          'Each call of fit decays the learning rate to 0. For one schedule over several calls, give the trainer totalSteps.',
        );
      const take = async (batch: Batch): Promise<StepMetrics> => {
        if (pacer) lastStep = await this.#pacedEnd(pacer, lastStep);
        if (pacer || this.config.stepPlan) this.#planToEndAt(lastStep);
        const examples: Examples = () => spreadOver(dataset, batchSize);
        const metrics = await this.#step(batch, examples, this.#scheduleEnd(1) ?? lastStep);
        this.updateEma();
        if (this.step === lastStep) this.#stage.step.pause();
        return metrics;
      };
      try {
        const [{ model }, { reducer }] = [this, this.#own];
        const stepper = { model, seed, step, position, reducer, lastStep: () => lastStep, take };
        const last = await runSteps(dataset, plan, stepper);
        this.#stage.step.expectProgress(lastStep - Math.max(step, this.#stageStart));
        this.#hasDecayed ||=
          lastStep > step && !totalSteps && !this.#own.optimizer && learningRateSchedule === 'cosine';
        return last;
      } finally {
        if (this.step > step) this.#stage.step.pause();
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
      const { offset, count } = shareOf(batchSize, this.#own.reducer);
      const [{ seed }, { position }] = [this.config, this.#state];
      const share = sliceBatch(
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
    this.#stage.step.updateEma();
  }

  /** The loss of the sampling weights on a dataset, with the same timesteps and noise at every call. */
  async validate(dataset: Dataset, options: ValidationOptions = {}): Promise<number> {
    this.#checkData(dataset);
    return meanLoss(this.#stage, dataset, options);
  }

  /**
   * The bytes of a checkpoint that `resume` continues bit for bit. `notes` is any JSON of your own.
   * The saved model samples in `numInferenceSteps`, if that is given.
   */
  async save(notes?: unknown, numInferenceSteps?: number): Promise<Uint8Array> {
    return Checkpoint.write(this.model, {}, this.#record(notes, numInferenceSteps));
  }

  /** As `save`, for a checkpoint of any size. `write` gets its bytes in pieces, which it must read before it is done. */
  async saveTo(
    write: (pieces: Iterable<Uint8Array>) => Promise<void>,
    notes?: unknown,
    numInferenceSteps?: number,
  ): Promise<void> {
    if (typeof write !== 'function')
      throw new InputError('saveTo takes a function, such as (pieces) => writeFileAtomically(path, pieces).');
    return Checkpoint.writeTo(write, this.model, {}, this.#record(notes, numInferenceSteps));
  }

  /** Frees the optimizer's state and the objective's parameters. The model stays usable. */
  dispose(): void {
    this.#stage.dispose();
  }

  #record(notes: unknown, numInferenceSteps?: number): TrainingRecord {
    const { step, criticStep } = this.#stage;
    step.expectAlive();
    const changes =
      numInferenceSteps === undefined
        ? {}
        : { numInferenceSteps: parseOptions(fields.count, numInferenceSteps, 'numInferenceSteps') };
    const state = recordSchema.parse({
      config: this.config,
      customOptimizer: this.#own.optimizer !== undefined,
      customLoss: this.#own.loss && true,
      customObjective: this.#own.objective && true,
      state: this.#state,
      counters: step.counters,
      criticCounters: criticStep?.counters,
      notes,
    });
    return { state, changes, tensors: readOut(this.#stage) };
  }

  #restore(file: Checkpoint, { config, state, counters, criticCounters }: TrainerRecord): void {
    expectSameObjective(config.objective, this.config.objective);
    this.#state = state;
    this.#resumed = true;
    this.#stage.dispose();
    const stage = this.#startStage();
    this.#stage = stage;
    tf.tidy(() => readIn(stage, file));
    stage.step.counters = counters;
    if (stage.criticStep && criticCounters) stage.criticStep.counters = criticCounters;
  }

  /** The model's latent space, while its autoencoder is still to be trained. Training another network leaves it. */
  get #untrainedLatentSpace(): DiffusionModel['latentSpace'] {
    const { latentSpace } = this.model;
    return latentSpace?.isTrained || this.#objectives[0].network ? undefined : latentSpace;
  }

  /** The stage that the next step belongs to. */
  #startStage(): Stage {
    const { model, config } = this;
    const { emaDecay, emaUpdateEvery, autoencoderEmaDecay, dtype, lossScale } = config;
    const { reducer, optimizer = withTokenGain(configuredOptimizer(config), () => this.#tokenGain) } =
      this.#own;
    const stageOf = (objective: Objective, decay = 0): Stage => {
      const average = decay > 0 ? { emaDecay: decay, emaUpdateEvery } : { emaDecay: 0 };
      return new Stage(model, objective, config, { optimizer, reducer, dtype, lossScale, ...average });
    };
    const latent = this.#untrainedLatentSpace;
    if (latent) return stageOf(reconstruction(latent.autoencoder, config.klWeight), autoencoderEmaDecay);
    let [index, start] = [0, this.#state.autoencoderSteps ?? 0];
    while (start + (this.#objectives[index].steps ?? Infinity) <= this.step)
      start += this.#objectives[index++].steps ?? 0;
    this.#stageStart = start;
    return stageOf(this.#objectives[index], emaDecay);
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
    return this.step + (await asRankZero(this.#own.reducer, () => pacer.stepsLeft(lastStep - this.step)));
  }

  /** A plan that ends there already stands, so a run that follows a recorded plan repeats it. */
  #planToEndAt(lastStep: number): void {
    const { config } = this;
    if (config.stepPlan?.at(-1)?.[1] === lastStep) return;
    Object.assign(this, {
      config: Object.freeze({ ...config, stepPlan: revisedPlan(config.stepPlan, this.step, lastStep) }),
    });
  }

  async #alone<T>(work: () => Promise<T>): Promise<T> {
    this.#stage.step.expectAlive();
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
    const { reducer } = this.#own;
    if (!reducer) return;
    const { network, modules } = this.#stage;
    const weights = await Promise.all(modules.map((module) => module.weights.flat.data<'float32'>()));
    await expectAgreement(reducer, {
      'model config': JSON.stringify(this.model.config),
      'training config': JSON.stringify([this.config, plan, this.step]),
      data,
      weights: weights.map((values) => fingerprintOf(values)).join(),
      'frozen weights': await frozenFingerprint(network.weights),
    });
  }

  #checkData(dataset: Dataset): void {
    for (const objective of this.#objectives) {
      if (objective.checkData) objective.checkData(dataset);
      else checkData(this.model, dataset);
    }
  }

  #checkBatchSize(batchSize: number): void {
    const passes = this.config.gradientAccumulationSteps;
    if (passes > batchSize)
      throw new InputError(
        `training.gradientAccumulationSteps is ${passes}, but a batch has only ${batchSize} samples.`,
      );
  }

  async #prepareFor(dataset: Dataset, batchSize: number): Promise<void> {
    const { size, fingerprint } = dataset;
    if (this.#resumed && this.#state.data) checkSameData(this.model, this.#state.data, dataset);
    this.#checkData(dataset);
    this.#checkBatchSize(batchSize);
    await expectRoomForBatch(this.#stage, dataset, batchSize);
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
    if (!this.#own.objective?.network) this.model.classNames ??= classNamesFrom(this.model, dataset);
  }

  /** The step at which the autoencoder's stage ends, in a run that ends at `lastStep`. */
  #autoencoderEnd(lastStep: number | undefined): number {
    // Under a plan, the stage's end moves with the run's.
    const settled = this.config.stepPlan ? undefined : this.#state.autoencoderSteps;
    const third = lastStep && Math.max(this.step + 1, Math.ceil(lastStep / 3));
    const end = settled ?? this.config.autoencoderSteps ?? third;
    if (!end) throw new InputError('A latent model in a loop of your own needs training.autoencoderSteps.');
    return end;
  }

  async #step(batch: Batch, examples: Examples, lastStep?: number): Promise<StepMetrics> {
    const started = performance.now();
    const [state, start, { stage }] = [this.#state, this.#stageStart, this];
    const autoencoderEnd = this.#untrainedLatentSpace && this.#autoencoderEnd(lastStep);
    // The last stage has no length of its own, and its schedule ends with the run.
    const length = autoencoderEnd ?? this.#stage.objective.steps;
    const outcome = await this.#stage.run(batch, length ?? (lastStep && lastStep - start));
    const isOver = length !== undefined && state.step + 1 >= start + length;
    if (isOver) this.#stage.step.expectProgress(length);
    state.autoencoderSteps = autoencoderEnd ?? state.autoencoderSteps;
    state.step++;
    state.position += batch.batchSize;
    if (isOver) await this.#nextStage(examples);
    const imagesPerSecond = (1000 * batch.batchSize) / (performance.now() - started);
    return { step: state.step, ...outcome, imagesPerSecond, ...(stage && { stage }) };
  }

  async #nextStage(examples: Examples): Promise<void> {
    const { step, network } = this.#stage;
    step.updateEma();
    step.pause();
    const latent = this.#untrainedLatentSpace;
    if (latent) {
      // A codec has one set of weights, so the average becomes that.
      if (network.ema) network.setWeights(network.ema.flat);
      network.setEma(undefined);
      const measure = (): Promise<number> => measureLatentScale(latent.autoencoder, examples());
      latent.measuredScale = await asRankZero(this.#own.reducer, measure);
      step.expectAlive();
    }
    this.#stage.dispose();
    this.#stage = this.#startStage();
  }
}

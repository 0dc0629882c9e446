import type { Parameter, Weights } from '@langevin/backbones';
import type { Key } from '@langevin/backend';
import { InputError, type TrainingConfig } from '@langevin/config';
import { type DiffusionModel, Module } from '@langevin/models';
import type * as tf from '@tensorflow/tfjs-core';
import type { Objective } from '../objectives/objective.js';
import { type Batch, keysOf, sliceBatch } from './batch.js';
import { passesFor } from './batch-memory.js';
import { GradientStep, type GradientStepOptions, meanOf, type StepOutcome } from './gradient-step.js';

/** One objective in training, with all that it carries from step to step. */
export class Stage {
  readonly network: Module;
  readonly step: GradientStep;
  readonly criticStep: GradientStep | undefined;
  /** The parts that each batch is taken in, unless memory needs more. */
  readonly passes: number;
  teacher: Weights | undefined;
  readonly #own: Module | undefined;
  readonly #critic: Module | undefined;
  /** How batches of the latest shape are split. */
  #split: { shape: number[]; passes: number } | undefined;

  constructor(
    readonly model: DiffusionModel,
    readonly objective: Objective,
    { seed, gradientAccumulationSteps }: TrainingConfig,
    options: GradientStepOptions,
  ) {
    const drawn = (name: string, parameters?: readonly Parameter[]): Module | undefined =>
      parameters && new Module(name, parameters, { seed });
    this.passes = gradientAccumulationSteps;
    this.network = objective.network ?? model.network;
    this.#own = drawn('objective', objective.parameters);
    this.#critic = drawn('critic', objective.critic?.parameters);
    this.step = new GradientStep(this.#own ? [this.network, this.#own] : [this.network], options);
    this.criticStep = this.#critic && new GradientStep([this.#critic], options);
    this.teacher = objective.needsTeacher ? this.network.samplingWeights.clone() : undefined;
  }

  /** Every network that it changes. */
  get modules(): Module[] {
    return [this.network, this.#own, this.#critic].filter((module) => module !== undefined);
  }

  /** The samples of one pass, if memory has set that number. */
  get samplesThatFit(): number {
    const split = this.#split;
    return split && split.passes > this.passes ? Math.ceil(split.shape[0] / split.passes) : Infinity;
  }

  /** The mean loss of the objective, or of its critic. Call it inside `tf.tidy`. */
  loss(
    batch: Batch,
    weights = this.network.weights,
    of: Pick<Objective, 'loss'> = this.objective,
  ): tf.Tensor {
    const { model, network, teacher } = this;
    let keys: Key[] | undefined;
    const context = {
      model,
      weights,
      ema: network.ema,
      teacher,
      own: this.#own?.weights,
      critic: this.#critic?.weights,
      batch,
      // Drawn only if they are read, since a batch of vectors may have thousands of samples.
      get keys(): Key[] {
        keys ??= keysOf(batch, 'objective');
        return keys;
      },
    };
    const loss =
      network === model.network ? model.insideLoss(weights, () => of.loss(context)) : of.loss(context);
    const [count] = batch.samples.shape;
    if ((loss?.shape?.[0] ?? count) !== count)
      throw new InputError(
        `The objective "${this.objective.type}" must return a scalar, or a tensor with a row for each of the ${count} samples.`,
      );
    return meanOf(loss);
  }

  /** One update of the critic, if there is one, and then one of the network. */
  async run(batch: Batch, totalSteps?: number): Promise<StepOutcome & { criticLoss?: number }> {
    const { shape } = batch.samples;
    if (!this.#split || String(this.#split.shape) !== String(shape))
      this.#split = { shape, passes: passesFor(this, batch) };
    const passes = Math.min(this.#split.passes, shape[0]);
    const take = (step: GradientStep, of?: Pick<Objective, 'loss'>): Promise<StepOutcome> => {
      const parts = Array.from({ length: passes }, (_, pass) => {
        const [start, end] = [pass, pass + 1].map((edge) => Math.floor((edge * shape[0]) / passes));
        const loss = (): tf.Tensor => this.loss(sliceBatch(batch, start, end - start), undefined, of);
        return { loss, share: (end - start) / batch.batchSize };
      });
      return step.run(parts, totalSteps);
    };
    const critic = this.criticStep && (await take(this.criticStep, this.objective.critic));
    return { ...(await take(this.step)), ...(critic && { criticLoss: critic.loss }) };
  }

  dispose(): void {
    for (const held of [this.step, this.criticStep, this.teacher, this.#own, this.#critic]) held?.dispose();
  }
}

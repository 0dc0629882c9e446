import type { Conditioning, ConditionTensors } from '@langevin/backbones';
import { combine } from '@langevin/backend';
import { type ConditionConfig, InputError, type ModelConfig, type TextEncoderConfig } from '@langevin/config';
import type { Frame, SamplerName } from '@langevin/samplers';
import * as tf from '@tensorflow/tfjs-core';
import type { ConditionedData } from './conditioners/conditions.js';
import { type Labels, namesOf } from './conditioners/labels.js';
import type { TextEncoder } from './conditioners/text-encoder.js';
import { DenoisingModel } from './denoising-model.js';
import { levelsOf, type Times } from './process/levels.js';
import { type NoiseOptions, PaperSteps, type ReverseStepOptions } from './process/paper-steps.js';
import {
  type GenerateInput,
  type GenerateOptions,
  generate,
  generateSteps,
  generateTrajectory,
  type TrajectoryOptions,
} from './sampling/generate.js';

/** A model of any mix of parts: a process, a codec, conditioners and a network. This class adds what is done with their denoiser. */
export class DiffusionModel extends DenoisingModel {
  readonly #paperSteps = new PaperSteps(this);

  get defaultSampler(): string {
    return this.config.sampler;
  }

  /** The sizes of the tensors that go with a sample, in the form of a dataset's `condition`. */
  get conditionShapes(): ConditionConfig | undefined {
    return this.conditions.shapes;
  }

  get takesPrompts(): boolean {
    return this.conditions.takes('prompts');
  }

  /** What encodes prompts, once `useTextEncoder` has given it. Of several, it is the first by its condition's name. */
  get textEncoder(): TextEncoder | undefined {
    return this.conditions.texts[0]?.encoder;
  }

  /** Which encoder `textEncoder` must be, and where it was last found. */
  get textEncoderConfig(): TextEncoderConfig | undefined {
    return this.conditions.texts[0]?.config;
  }

  /** The config of the denoising network, with its defaults filled in. */
  get backbone(): ModelConfig['backbone'] {
    return this.config.backbone;
  }

  get parameterCount(): number {
    return this.modules.flatMap(({ parameters }) => parameters).reduce((total, { size }) => total + size, 0);
  }

  /** What training has measured, as a checkpoint holds it. */
  get measurements(): { latentScaleFactor?: number } {
    return { latentScaleFactor: this.latentSpace?.measuredScale };
  }

  set measurements({ latentScaleFactor }: { latentScaleFactor?: number }) {
    if (this.latentSpace) this.latentSpace.measuredScale = latentScaleFactor;
  }

  /** The name of a class, and then any others that find it. */
  namesOf(label: number): readonly string[] {
    return namesOf(this, label);
  }

  /** Refuses data whose conditions are not the model's. */
  checkData(data: ConditionedData): void {
    this.conditions.checkData(data);
  }

  /**
   * What training tells the network. It drops all at the rate `labelDropout`, for guidance, and beside conditions also
   * the labels alone, so that the conditions work without a class. `draw` gives each sample a uniform number from a
   * stream. Without it nothing is dropped.
   */
  dropConditions(
    conditioning: Conditioning,
    draw?: (stream: string) => (sample: number) => number,
  ): Conditioning {
    const { nullLabel, numClasses } = this;
    const { canBeDropped } = this.conditions;
    const given = numClasses > 0 ? conditioning : conditioning.withLabels(undefined);
    if (!draw || (numClasses === 0 && !canBeDropped)) return given;
    const chosenBy = (stream: string): ((sample: number) => boolean) => {
      const uniform = draw(stream);
      return (sample) => uniform(sample) < this.config.labelDropout;
    };
    const relabelled = given.withLabels(given.drop(nullLabel, chosenBy('labels')).labels);
    if (!canBeDropped) return relabelled;
    return this.conditions.withoutDrawn(relabelled, chosenBy('drawn')).drop(nullLabel, chosenBy('condition'));
  }

  /** ∇ log p(x) at time `t`, which is (α·x0 − x)/σ², times `scoreScaling`. */
  score(x: tf.Tensor, t: Times, labels?: Labels, condition?: ConditionTensors | null): tf.Tensor {
    const levels = levelsOf(this.schedule, x, t);
    if (levels.some(({ sigma }) => sigma === 0))
      throw new InputError('There is no noise at t = 0, so the score is not defined there.');
    const gains = levels.map(({ sigma }) => (this.config.scoreScaling ?? 1) / sigma ** 2);
    return tf.tidy(() =>
      combine(
        [levels.map(({ alpha }, index) => alpha * gains[index]), this.denoise(x, t, labels, condition).x0],
        [gains.map((gain) => -gain), x],
      ),
    );
  }

  /** α·x0 + σ·noise at time `t` (Ho et al. 2020, eq. 4). */
  qSample(x0: tf.Tensor, t: Times, noise: tf.Tensor): tf.Tensor {
    return this.#paperSteps.qSample(x0, t, noise);
  }

  /** Noises `x0` to time `t`, and returns the noise too. A seed fixes the noise, which is otherwise fresh on each call. */
  forwardDiffusion(
    x0: tf.Tensor,
    t: Times,
    options: NoiseOptions = {},
  ): { noisy: tf.Tensor; noise: tf.Tensor } {
    return this.#paperSteps.forwardDiffusion(x0, t, options);
  }

  /** On discrete timesteps, the Gaussian p(xₜ₋₁ | xₜ) and the clean sample behind it. At t = 0 the variance is that of t = 1. */
  pMeanVariance(
    x: tf.Tensor,
    t: Times,
    options: ReverseStepOptions = {},
  ): Record<'mean' | 'variance' | 'logVariance' | 'x0', tf.Tensor> {
    return this.#paperSteps.pMeanVariance(x, t, options);
  }

  /**
   * One reverse step on discrete timesteps, with no noise at t = 0. Each timestep draws its own noise from the seed, as
   * `generate` does. Without a seed, a timestep that comes again draws fresh noise.
   */
  pSample(x: tf.Tensor, t: Times, options: ReverseStepOptions & NoiseOptions = {}): tf.Tensor {
    return this.#paperSteps.pSample(x, t, options);
  }

  /**
   * Draws samples, as [nSamples, …inputShape]. What the options leave open comes from the model's config: its sampler,
   * steps, guidance and clipping.
   */
  generate(options: GenerateOptions | GenerateInput = {}): Promise<tf.Tensor> {
    return generate(this, options);
  }

  /** As `generate` in one batch, but yields the noisy samples and the predicted clean ones after each step. */
  generateSteps(options: TrajectoryOptions = {}): AsyncGenerator<Frame> {
    return generateSteps(this, options);
  }

  /** As `generateSteps`, with the steps stacked as [steps, nSamples, …inputShape]. The last is the result. */
  generateTrajectory(options: TrajectoryOptions = {}): Promise<{ x: tf.Tensor; x0: tf.Tensor }> {
    return generateTrajectory(this, options);
  }

  /** `generate` for `n` samples. `scheduler` is another name for `sampler`. */
  async sample(
    n = 1,
    options: Omit<GenerateInput, 'nSamples'> & { scheduler?: SamplerName | (string & {}) } = {},
  ): Promise<tf.Tensor> {
    const { scheduler, sampler = scheduler, ...rest } = options;
    if (scheduler !== undefined && scheduler !== sampler)
      throw new InputError('Give either scheduler or sampler, not both.');
    if (((options as GenerateInput).nSamples ?? n) !== n)
      throw new InputError('sample takes the number of samples as its first argument, not as nSamples.');
    return this.generate({ ...rest, sampler, nSamples: n });
  }
}

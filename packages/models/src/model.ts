import { InputError } from '@langevin/config';
import type { Frame, SamplerName } from '@langevin/samplers';
import * as tf from '@tensorflow/tfjs-core';
import type { PackedPart } from './checkpoint/packed-part.js';
import { DenoisingModel, type ModelConfig } from './denoising-model.js';
import {
  type GenerateInput,
  type GenerateOptions,
  generate,
  generateSteps,
  type TrajectoryOptions,
} from './sampling/generate.js';

/** A model of any family, which draws samples. */
export abstract class DiffusionModel<
  Config extends ModelConfig = ModelConfig,
> extends DenoisingModel<Config> {
  /** A pipeline's safety checker, which blacks out the images that it flags. Set it to `undefined` to go without. */
  safetyChecker: PackedPart | undefined;
  /** @internal The text encoder that the model's checkpoint held, for `loadTextEncoderFor`. */
  packedTextEncoder: PackedPart | undefined;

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
  async generateTrajectory(options: TrajectoryOptions = {}): Promise<{ x: tf.Tensor; x0: tf.Tensor }> {
    const frames: Frame[] = [];
    try {
      for await (const frame of generateSteps(this, options, true)) frames.push(frame);
      return tf.tidy(() => ({
        x: tf.stack(frames.map(({ x }) => x)),
        x0: tf.stack(frames.map(({ x0 }) => x0)),
      }));
    } finally {
      for (const { x, x0 } of frames) tf.dispose([x, x0]);
    }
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

import type { Level, Spacing } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';

export interface Denoised {
  /** The predicted clean sample. */
  x0: Tensor;
  /** The log variance of a `ddpm` step to `level.next`, from a model that learns it. */
  logVariance?: Tensor;
}

/** All that a sampler knows of a model. It runs inside `tf.tidy`. */
export type Denoiser = (x: Tensor, level: Level) => Denoised;

/** A level that the sampler has reached, with the denoiser's answer there. */
export interface DenoisedState extends Denoised {
  x: Tensor;
  level: Level;
}

export interface Step extends DenoisedState {
  /** The level to reach. */
  next: Level;
  /** Earlier states, the latest first: at most the sampler's `memory`, and none from before a long jump. */
  history: readonly DenoisedState[];
  /** Whether this step is too long in log-SNR for more than first order, as the last one always is. */
  jump: boolean;
  /** Whether the run ends with this step. */
  isLast?: boolean;
  /** How many steps follow this one. */
  stepsLeft?: number;
  denoise: Denoiser;
  /** Fresh normal noise times the temperature, with each sample's own stream. */
  noise(): Tensor;
}

/** A solver. Its functions run inside `tf.tidy` and keep no state. */
export interface Sampler {
  /** x at the next level. */
  step(step: Step): Tensor;
  /** A better x at the current level, given what the denoiser has just said. */
  correct?(step: Step): Tensor;
  /** How many earlier states it reads. */
  readonly memory?: number;
  /** Whether it calls `noise`. */
  readonly stochastic?: boolean;
  /** Its default grid on a discrete schedule. Continuous ones default to `uniform`. */
  readonly spacing?: Spacing;
}

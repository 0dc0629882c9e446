import type { Denoised, Denoiser } from '@langevin/samplers';
import type { Level, Schedule } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';

export type ConditionalDenoiser = (x: Tensor, level: Level, labels: readonly number[]) => Denoised;

/** What guidance needs to know of a batch. A model fills it in. */
export interface GuidanceContext {
  /** One for each sample, where the model has classes. */
  labels?: readonly number[];
  /** The model's null class, where it has one. */
  unconditionalLabel?: number;
  schedule?: Schedule;
}

/** Turns a conditional denoiser into a plain one. */
export interface Guidance {
  guide(denoiser: ConditionalDenoiser, context: GuidanceContext): Denoiser;
}

import type { Conditioning } from '@langevin/backbones';
import type { Denoised, Denoiser } from '@langevin/samplers';
import type { Level, Schedule } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';

/** `conditioning` is `labels` with the tensors of a condition. Without it, a model uses those of its batch. */
export type ConditionalDenoiser = (
  x: Tensor,
  level: Level,
  labels: readonly number[],
  conditioning?: Conditioning,
) => Denoised;

/** What guidance needs to know of a batch. A model fills it in. */
export interface GuidanceContext {
  /** One for each sample, where the model has classes. */
  labels?: readonly number[];
  /** The model's null class, where it has one. */
  unconditionalLabel?: number;
  /** The labels with the tensors of the batch's condition. */
  conditioning?: Conditioning;
  /** The same with all dropped, where the model has been trained on that. */
  unconditional?: Conditioning;
  schedule?: Schedule;
  /** The share of x in x0 at a level. The rest of x0 is a multiple of the network's output. */
  skipAt?(level: Level): number;
}

/** Turns a conditional denoiser into a plain one. */
export interface Guidance {
  /** Whether it moves each sample toward its own class, so that an edit cannot do without labels. */
  readonly needsLabels?: boolean;
  guide(denoiser: ConditionalDenoiser, context: GuidanceContext): Denoiser;
}

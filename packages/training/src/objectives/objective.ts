import type { Parameter, Weights } from '@langevin/backbones';
import type { Key } from '@langevin/backend';
import type { Frozen, TrainingOptions } from '@langevin/config';
import type * as z from '@langevin/config/internal/zod';
import type { Dataset } from '@langevin/data';
import type { DiffusionModel, Module } from '@langevin/models';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { Batch } from '../step/batch.js';
import type { Loss } from './loss.js';

/** What a loss is given. It must dispose of none of it. */
export interface LossContext {
  model: DiffusionModel;
  /** The network's weights, which get the gradient. */
  weights: Weights;
  /** Their moving average, from its first update on. */
  ema?: Weights;
  /** With `needsTeacher`, the network's sampling weights as they were when the stage began. */
  teacher?: Weights;
  /** The values of the objective's `parameters`. */
  own?: Weights;
  /** The values of the critic's `parameters`. */
  critic?: Weights;
  batch: Batch;
  /** A key for each sample, which does not depend on how the batch is cut. Split it for each use. */
  keys: Key[];
}

/** What one stage of a run minimises. */
export interface Objective {
  readonly type: string;
  /** Returns a tensor with a row for each sample, whose mean is minimised, or that mean. It runs inside `tf.tidy`. */
  loss(context: LossContext): Tensor;
  /** Its own, such as a projector's, from a `Scope`. They train together with the network. */
  readonly parameters?: readonly Parameter[];
  /** A second objective, which takes a step on each batch before this one does. Only its own parameters train. */
  readonly critic?: Required<Pick<Objective, 'parameters' | 'loss'>>;
  /** The network to train, in place of the model's. */
  readonly network?: Module;
  readonly needsTeacher?: boolean;
  /** How long the stage lasts, if another follows it. */
  readonly steps?: number;
  /** Refuses data that does not suit, in place of the check that the model can learn it. */
  checkData?(dataset: Dataset): void;
}

export type DenoisingOptions = Pick<
  TrainingOptions,
  'timestepSampling' | 'timestepShift' | 'lossWeighting' | 'snrGamma' | 'allowOvershoot'
> & { loss?: Loss };

type Untyped = Omit<Objective, 'type'>;

export interface ObjectivePlugin<Schema extends z.ZodType = z.ZodType> {
  /** What configs give as `training.objective.type`. */
  readonly type: string;
  /** For the other keys of `training.objective`. Its output is saved as JSON and must parse to itself. */
  readonly schema: Schema;
  /** It builds on `denoising`, with the options that `build` is given. Beside any other objective those are refused. */
  readonly denoises?: boolean;
  /** Returns the objective, or one for each stage of a run. */
  build(
    config: Frozen<z.output<Schema>>,
    context: { model: DiffusionModel; denoising: DenoisingOptions },
  ): Untyped | Untyped[];
}

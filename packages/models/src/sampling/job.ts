// A run as it is about to start, and its parts as a dry run follows them.
import { Conditioning } from '@langevin/backbones';
import { placeholder } from '@langevin/backend/internal';
import type { SolverOptions } from '@langevin/samplers';
import type { Plan } from '@langevin/samplers/solver';
import type * as tf from '@tensorflow/tfjs-core';
import type { Autoencoder } from '../codecs/autoencoder.js';
import type { ConditionRequest } from '../conditioners/conditioner.js';
import type { PromptOptions } from '../conditioners/prompts.js';
import type { DenoisingModel } from '../denoising-model.js';
import type { Steering } from './steering.js';

/** What a job holds of its results while it still draws, and at its end. */
export type ResultBytes = readonly [meanwhile: number, atEnd: number];

/** Those of a run's options that its estimates and its record read. */
export interface JobOptions
  extends SolverOptions,
    PromptOptions,
    Pick<ConditionRequest, 'mask' | 'references' | 'signal'> {
  guidance?: unknown;
  seed?: number | readonly number[];
  firstSample?: number;
  decoder?: Autoencoder;
  encodes?: boolean;
  endsInNoise?: boolean;
}

/** What decides the memory that a job takes. */
export interface Demand {
  model: DenoisingModel;
  /** Of one sample. */
  shape: readonly number[];
  count: number;
  options: JobOptions;
  results: ResultBytes;
  /** The labels and the tensors that the run has so far. */
  given?: Conditioning;
  decode?: (latents: tf.Tensor) => tf.Tensor;
  steering?: Steering;
}

export interface Job extends Demand {
  /** The whole grid, of which an edit may walk a part. */
  plan: Plan;
  /** Those of one batch. */
  steps: number;
  batchSize: number;
  /** Whether the network runs twice for each sample. */
  isGuided: boolean;
}

/** In a dry run, one pass of the network. The conditions that are yet to be made have the shapes that they will have. */
export function rehearsePass({ model, shape, options, given, steering }: Demand, rows = 1): unknown {
  const { network, schedule, numClasses, conditions } = model;
  const unmade = Object.entries(conditions.rowsFor(options)).map(([name, row]) => [
    name,
    placeholder([1, ...row]),
  ]);
  const tensors = { ...Object.fromEntries(unmade), ...given?.tensors };
  const told = new Conditioning(numClasses > 0 ? [0] : undefined, tensors).slice(0, rows);
  const [own, variation] = steering?.split(told) ?? [told];
  const x = placeholder([rows, ...model.latentShapeFor(shape)]);
  return model.denoiseWith(network.samplingWeights, x, new Array(rows).fill(schedule.last), own, variation);
}

export const rehearseEncoding = ({ model, shape, options }: Demand): unknown =>
  options.encodes && model.encode(placeholder([1, ...shape]));

export const rehearseDecoding = ({ model, shape, decode }: Demand): unknown =>
  decode?.(placeholder([1, ...model.latentShapeFor(shape)]));

import { fields, InputError, optimizerSchema, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { Module } from '@langevin/models';
import { expectRoomForBatch } from './batch-memory.js';
import { configuredOptimizer } from './configured-optimizer.js';
import { type FitOptions, planFit, runSteps, type StepMetrics, type TrainingProgress } from './fit.js';
import { GradientStep } from './gradient-step.js';
import type { Chunk, Objective } from './objective.js';

export interface NetworkFitOptions extends Omit<FitOptions, 'minutes'> {
  /** The peak of a warm-up and a cosine decay. By default 0.001. */
  learningRate?: number;
  /** Fixes the data order, timesteps, noise and dropout, and is 0 by default. */
  seed?: number;
}

const schema = section({ learningRate: optimizerSchema.shape.learningRate, seed: fields.seed.default(0) });

/** Trains one network from start to end with clipped AdamW, for jobs that need no average and no checkpoint. */
export async function fitNetwork(
  module: Module,
  objective: Objective,
  dataset: Dataset,
  options: NetworkFitOptions,
): Promise<TrainingProgress | undefined> {
  const { learningRate: rate, seed: given, ...rest } = options;
  const { learningRate, seed } = parseOptions(schema, { learningRate: rate, seed: given });
  const plan = planFit(dataset, rest);
  const { steps } = plan;
  if (steps === undefined) throw new InputError('Only DiffusionTrainer takes minutes. Give steps or epochs.');
  const gradientStep = new GradientStep(module, objective, {
    optimizer: configuredOptimizer(optimizerSchema.parse({ learningRate })),
  });
  let step = 0;
  const take = async (batch: Chunk): Promise<Omit<StepMetrics, 'imagesPerSecond'>> => ({
    step: ++step,
    ...(await gradientStep.run(batch, steps)),
  });
  try {
    await expectRoomForBatch(gradientStep, dataset, plan.batchSize);
    const last = await runSteps(dataset, plan, { seed, step, position: 0, take, lastStep: () => steps });
    gradientStep.expectProgress(steps);
    return last;
  } finally {
    gradientStep.dispose();
  }
}

import { fields, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { copyModel, type DiffusionModel, expectModel } from '@langevin/models';
import * as z from 'zod';
import type { TrainingProgress } from './fit.js';
import { distillation } from './objectives/distillation.js';
import { DivergenceError } from './step/gradient-step.js';
import { type Reducer, reducerField } from './step/reducer.js';
import { DiffusionTrainer } from './trainer.js';

export interface DistillOptions {
  /** The student's sampling steps. By default 4. */
  toSteps?: number;
  /** The teacher's sampling steps: `toSteps` times a power of two, by default 4. Each round halves them. */
  fromSteps?: number;
  /** Training steps in each round. By default 400. */
  stepsPerRound?: number;
  /** The teacher's guidance, which the student learns to give with none. By default that of the teacher's config. */
  guidance?: number;
  /** Samples in each training step, by default 16. */
  batchSize?: number;
  /** The peak learning rate of each round, by default 0.0005. */
  learningRate?: number;
  /** Fixes the data order, timesteps and noise, and is 0 by default. */
  seed?: number;
  /** The decay of the student's EMA, which is the next round's teacher. By default it keeps none. */
  emaDecay?: number;
  /** Shares each batch among processes, as for a trainer. */
  reducer?: Reducer;
  /** Stops between two steps, and `distill` rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Is called after each step, with its metrics and the sampling steps that the round trains for. */
  onProgress?: (progress: TrainingProgress & { samplingSteps: number }) => void;
  /** Gets a copy of the student so far, which it owns: after each round but the last, and when a stop or an error cuts one short. The trainer's `save` then gives a run that resumes. */
  onCheckpoint?: (student: DiffusionModel, trainer: DiffusionTrainer) => unknown;
}

const { toSteps, fromSteps, stepsPerRound } = distillation.schema.shape;
const schema = section({
  toSteps,
  fromSteps,
  stepsPerRound,
  guidance: z.number().min(0).optional(),
  batchSize: fields.count.optional(),
  learningRate: z.number().positive().default(5e-4),
  seed: fields.seed.default(0),
  emaDecay: fields.rate.default(0),
  reducer: reducerField,
  signal: fields.signal,
  onProgress: fields.callback<NonNullable<DistillOptions['onProgress']>>(),
  onCheckpoint: fields.callback<NonNullable<DistillOptions['onCheckpoint']>>(),
});

/** A copy of the teacher that samples as a student must. */
function studentOf(teacher: DiffusionModel, numInferenceSteps: number): Promise<DiffusionModel> {
  const { predictionType, clipDenoised = false } = teacher.config;
  return copyModel(teacher, {
    sampler: 'ddim',
    numInferenceSteps,
    lossType: 'mse',
    cfgScale: 1,
    cfgInterval: undefined,
    // The student is taught on our grid, and must sample on it.
    sampling: {},
    eta: undefined,
    spacing: undefined,
    clipDenoised,
    // At pure noise a noise prediction says nothing of the image, and one long step starts there.
    predictionType: predictionType === 'epsilon' ? 'v_prediction' : predictionType,
  });
}

/** A new model that samples in `toSteps` DDIM steps about as the teacher does in `fromSteps`. */
export async function distill(
  teacher: DiffusionModel,
  dataset: Dataset,
  options: DistillOptions = {},
): Promise<DiffusionModel> {
  expectModel('distill', teacher);
  const { guidance, batchSize, signal, onProgress, onCheckpoint, ...rest } = parseOptions(schema, options);
  const { toSteps, fromSteps = 4 * toSteps, stepsPerRound, ...training } = rest;
  const { cfgScale, cfgInterval, predictionType } = teacher.config;
  const objective = {
    type: distillation.type,
    toSteps,
    fromSteps,
    stepsPerRound,
    ...(guidance === undefined ? { guidance: cfgScale, guidanceInterval: cfgInterval } : { guidance }),
    ...(predictionType === 'epsilon' && { teacherPrediction: predictionType }),
  };
  const steps = stepsPerRound * Math.log2(fromSteps / toSteps);
  const student = await studentOf(teacher, toSteps);
  let trainer: DiffusionTrainer | undefined;
  /** The sampling steps that the student has trained for since its last checkpoint. */
  let unsaved: number | undefined;
  const checkpoint = async (): Promise<void> => {
    const numInferenceSteps = unsaved;
    unsaved = undefined;
    if (trainer && numInferenceSteps)
      await onCheckpoint?.(await copyModel(student, { numInferenceSteps }), trainer);
  };
  const onStep = async (progress: TrainingProgress): Promise<void> => {
    unsaved = fromSteps / 2 ** Math.ceil(progress.step / stepsPerRound);
    onProgress?.({ ...progress, samplingSteps: unsaved });
    if (progress.step % stepsPerRound === 0 && progress.step < steps) await checkpoint();
  };
  try {
    trainer = new DiffusionTrainer(student, { ...training, objective });
    await trainer.fit(dataset, { steps, batchSize, signal, callbacks: [{ onStep }] });
    return student;
  } catch (error) {
    try {
      // A student that has diverged is worse than that of the round before.
      if (!(error instanceof DivergenceError)) await checkpoint();
    } finally {
      student.dispose();
    }
    throw error;
  } finally {
    trainer?.dispose();
  }
}

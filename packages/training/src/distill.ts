import { fields, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { copyModel, type DiffusionModel, expectModel } from '@langevin/models';
import * as z from 'zod';
import type { TrainingProgress } from './fit.js';
import { countRounds, distillation } from './objectives/distillation.js';
import { DivergenceError } from './step/gradient-step.js';
import { type Reducer, reducerField } from './step/reducer.js';
import { DiffusionTrainer } from './trainer.js';

export interface StudentOptions {
  /** The student's sampling steps. By default 4. */
  toSteps?: number;
  /** The teacher's sampling steps: `toSteps` times a power of two, by default 4. Each round halves them. */
  fromSteps?: number;
  /** Training steps in each round. By default 400. */
  stepsPerRound?: number;
  /** The teacher's guidance, which the student learns to give with none. By default that of the teacher's config. */
  guidance?: number;
  /** The peak learning rate of each round, by default 0.0005. */
  learningRate?: number;
  /** Fixes the data order, timesteps and noise, and is 0 by default. */
  seed?: number;
  /** The decay of the student's EMA, which is the next round's teacher. By default it keeps none. */
  emaDecay?: number;
  /** Shares each batch among processes, as for a trainer. */
  reducer?: Reducer;
}

export interface DistillOptions extends StudentOptions {
  /** Samples in each training step, by default 16. */
  batchSize?: number;
  /** Stops between two steps, and `distill` rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Is called after each step, with its metrics and the sampling steps that the round trains for. */
  onProgress?: (progress: TrainingProgress & { samplingSteps: number }) => void;
  /** Gets a copy of the student so far, which it owns: after each round but the last, and when a stop or an error cuts one short. The trainer's `save` then gives a run that resumes. */
  onCheckpoint?: (student: DiffusionModel, trainer: DiffusionTrainer) => unknown;
}

const { toSteps, fromSteps, stepsPerRound } = distillation.schema.shape;
const studentSchema = section({
  toSteps,
  fromSteps,
  stepsPerRound,
  guidance: z.number().min(0).optional(),
  learningRate: z.number().positive().default(5e-4),
  seed: fields.seed.default(0),
  emaDecay: fields.rate.default(0),
  reducer: reducerField,
});
const schema = section({
  ...studentSchema.shape,
  batchSize: fields.count.optional(),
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

/** The trainer of a new student. Its `totalSteps` are those of all rounds. */
export async function studentTrainer(
  teacher: DiffusionModel,
  options: StudentOptions = {},
): Promise<DiffusionTrainer> {
  expectModel('studentTrainer', teacher);
  const { guidance, ...rest } = parseOptions(studentSchema, options);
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
  const totalSteps = stepsPerRound * countRounds(fromSteps, toSteps);
  const student = await studentOf(teacher, toSteps);
  try {
    return new DiffusionTrainer(student, { ...training, objective, totalSteps });
  } catch (error) {
    student.dispose();
    throw error;
  }
}

/** The sampling steps that a student's latest step trained for, and whether that step ended its round. */
export function studentRound({ config, step }: DiffusionTrainer): { samplingSteps: number; isOver: boolean } {
  const { type: _, ...options } = config.objective ?? {};
  const { toSteps, fromSteps = 4 * toSteps, stepsPerRound } = distillation.schema.parse(options);
  return {
    samplingSteps: fromSteps / 2 ** Math.ceil(step / stepsPerRound),
    isOver: step % stepsPerRound === 0,
  };
}

/** A new model that samples in `toSteps` DDIM steps about as the teacher does in `fromSteps`. */
export async function distill(
  teacher: DiffusionModel,
  dataset: Dataset,
  options: DistillOptions = {},
): Promise<DiffusionModel> {
  expectModel('distill', teacher);
  const { batchSize, signal, onProgress, onCheckpoint, ...rest } = parseOptions(schema, options);
  const trainer = await studentTrainer(teacher, rest);
  const { model: student, config } = trainer;
  let savedStep = 0;
  const checkpoint = async (): Promise<void> => {
    if (trainer.step === savedStep) return;
    savedStep = trainer.step;
    const numInferenceSteps = studentRound(trainer).samplingSteps;
    await onCheckpoint?.(await copyModel(student, { numInferenceSteps }), trainer);
  };
  const onStep = async (progress: TrainingProgress): Promise<void> => {
    const { samplingSteps, isOver } = studentRound(trainer);
    onProgress?.({ ...progress, samplingSteps });
    if (isOver && progress.step < progress.steps) await checkpoint();
  };
  try {
    await trainer.fit(dataset, { steps: config.totalSteps, batchSize, signal, callbacks: [{ onStep }] });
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
    trainer.dispose();
  }
}

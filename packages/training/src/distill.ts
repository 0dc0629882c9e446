// Progressive distillation (Salimans and Ho 2022): a student learns to take two DDIM steps of its teacher as one.

import type { Weights } from '@langevin/backbones';
import { combine, stopGradient, weightedLoss } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { Conditioning } from '@langevin/guidance';
import type { DiffusionModel } from '@langevin/models';
import { copyModel, scalingAt } from '@langevin/models';
import { expectModel } from '@langevin/models/internal';
import { clipFor, ddimStep } from '@langevin/samplers/solver';
import { type Level, timeGrid } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { checkData } from './check-data.js';
import { conditioningOf, diffuse } from './denoising.js';
import type { TrainingProgress } from './fit.js';
import { fitNetwork } from './fit-network.js';
import { DivergenceError } from './gradient-step.js';
import type { Objective } from './objective.js';
import { drawShares } from './timesteps.js';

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
  /** Stops between two steps, and `distill` rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Is called after each step, with its metrics and the sampling steps that the round trains for. */
  onProgress?: (progress: TrainingProgress & { samplingSteps: number }) => void;
  /** Gets a copy of the student so far, which it owns: after each round but the last, and when a stop or an error cuts one short. */
  onCheckpoint?: (student: DiffusionModel) => unknown;
}

const stepCount = fields.count.max(100_000);
const schema = section({
  toSteps: stepCount.default(4),
  fromSteps: stepCount.optional(),
  stepsPerRound: fields.count.default(400),
  guidance: z.number().min(0).optional(),
  batchSize: fields.count.optional(),
  learningRate: z.number().positive().default(5e-4),
  seed: fields.seed.default(0),
  signal: fields.signal,
  onProgress: fields.callback<NonNullable<DistillOptions['onProgress']>>(),
  onCheckpoint: fields.callback<NonNullable<DistillOptions['onCheckpoint']>>(),
});

type Teacher = (x: tf.Tensor, levels: Level[], conditioning: Conditioning) => tf.Tensor;

/** The x0 that `model` samples with. */
function teacherOf(
  model: DiffusionModel,
  weights: Weights,
  scale: number,
  [low, high]: readonly number[] = [-Infinity, Infinity],
): Teacher {
  // Each sample has its own level, and so its own scale.
  const guided: Teacher = (x, levels, conditioning) => {
    const told = conditioning.join(model.guidanceContext(conditioning).unconditional as Conditioning);
    const both = model.denoiseWith(weights, tf.concat([x, x]), [...levels, ...levels], told);
    const [conditional, free] = tf.split(both.x0, 2);
    const scales = levels.map(({ t }) => (t >= low && t <= high ? scale : 1));
    return combine([scales, conditional], [scales.map((w) => 1 - w), free]);
  };
  return (x, levels, conditioning) => {
    const x0 =
      scale === 1 ? model.denoiseWith(weights, x, levels, conditioning).x0 : guided(x, levels, conditioning);
    return clipFor(model.config)?.(x0) ?? x0;
  };
}

const stepsOf = (from: Level[], to: Level[]): ReturnType<typeof ddimStep>[] =>
  from.map((level, index) => ddimStep(level, to[index]));

function roundObjective(student: DiffusionModel, teacher: Teacher, steps: number): Objective {
  const { predictionType, learnSigma } = student.config;
  const grid = timeGrid(student.schedule, 2 * steps);
  return (weights, chunk) => {
    const starts = drawShares(chunk, 'uniform').map(
      (share) => 2 * Math.min(steps - 1, Math.floor(share * steps)),
    );
    const [from, middle, to] = [0, 1, 2].map((offset) => starts.map((start) => grid[start + offset]));
    const conditioning = conditioningOf(student, chunk);
    const { x } = diffuse(student, chunk, from);
    const target = stopGradient(() =>
      tf.tidy(() => {
        const [first, second, whole] = [stepsOf(from, middle), stepsOf(middle, to), stepsOf(from, to)];
        const early = teacher(x, from, conditioning);
        const halfway = combine([first.map(({ ofX }) => ofX), x], [first.map(({ ofX0 }) => ofX0), early]);
        const late = teacher(halfway, middle, conditioning);
        // One step lands where the two do if its x0 is this weighted mean of theirs.
        const share = second.map(({ ofX0 }, index) => ofX0 / whole[index].ofX0);
        const x0 = combine([share.map((part) => 1 - part), early], [share, late]);
        const scalings = from.map((level) => scalingAt(predictionType, level));
        return combine(
          [scalings.map(({ out }) => 1 / out), x0],
          [scalings.map(({ skip, out }) => -skip / out), x],
        );
      }),
    );
    const output = student.forward(weights, x, from, conditioning);
    const prediction = learnSigma ? tf.split(output, 2, output.rank - 1)[0] : output;
    return weightedLoss(prediction, target, {
      lossType: 'mse',
      weights: from.map(() => 1 / chunk.batchSize),
    });
  };
}

/** A new model that samples in `toSteps` DDIM steps about as the teacher does in `fromSteps`. */
export async function distill(
  teacher: DiffusionModel,
  dataset: Dataset,
  options: DistillOptions = {},
): Promise<DiffusionModel> {
  expectModel('distill', teacher);
  const {
    toSteps,
    fromSteps = 4 * toSteps,
    stepsPerRound,
    guidance = teacher.config.cfgScale,
    seed,
    onProgress,
    onCheckpoint,
    ...fit
  } = parseOptions(schema, options);
  const rounds = Math.log2(fromSteps / toSteps);
  if (!Number.isInteger(rounds) || rounds < 1)
    throw new InputError(
      `fromSteps is ${fromSteps}, but must be toSteps, ${toSteps}, times 2, 4, 8 and so on.`,
    );
  if (guidance !== 1 && !teacher.guidanceContext(new Conditioning()).unconditional)
    throw new InputError(
      teacher.config.textEncoder
        ? 'A teacher that guides away from the empty prompt cannot be distilled with guidance. Set guidance to 1.'
        : 'Guidance needs a teacher with classes and a null class, or with a condition that training dropped.',
    );
  timeGrid(teacher.schedule, fromSteps);
  checkData(teacher, dataset);

  const { type, predictionType, cfgInterval } = teacher.config;
  const interval = options.guidance === undefined ? cfgInterval : undefined;
  const student = await copyModel(teacher, {
    sampler: 'ddim',
    numInferenceSteps: toSteps,
    cfgScale: 1,
    cfgInterval: undefined,
    // The student is taught on our grid, and must sample on it.
    ...(teacher.config.diffusersScheduler && {
      diffusersScheduler: undefined,
      clipDenoised: teacher.config.clipDenoised ?? false,
    }),
    // At pure noise a noise prediction says nothing of the image, and one long step starts there.
    predictionType: predictionType === 'epsilon' ? 'v_prediction' : predictionType,
    ...(type === 'ddim' && { eta: 0, spacing: 'uniform' }),
  });
  /** The sampling steps that the student has trained for since its last checkpoint. */
  let unsaved: number | undefined;
  const checkpoint = async (): Promise<void> => {
    const numInferenceSteps = unsaved;
    unsaved = undefined;
    if (numInferenceSteps) await onCheckpoint?.(await copyModel(student, { numInferenceSteps }));
  };
  try {
    for (let round = 0; round < rounds; round++) {
      await checkpoint();
      const samplingSteps = fromSteps / 2 ** (round + 1);
      const model = round === 0 ? teacher : student;
      const frozen = model.network.samplingWeights.clone();
      const objective = roundObjective(
        student,
        teacherOf(model, frozen, round === 0 ? guidance : 1, interval),
        samplingSteps,
      );
      await fitNetwork(student.network, objective, dataset, {
        ...fit,
        steps: stepsPerRound,
        seed: seed + round,
        onProgress(progress) {
          unsaved = samplingSteps;
          const step = round * stepsPerRound + progress.step;
          onProgress?.({ ...progress, step, steps: rounds * stepsPerRound, samplingSteps });
        },
      }).finally(() => frozen.dispose());
    }
    return student;
  } catch (error) {
    try {
      // A student that has diverged is worse than that of the round before.
      if (!(error instanceof DivergenceError)) await checkpoint();
    } finally {
      student.dispose();
    }
    throw error;
  }
}

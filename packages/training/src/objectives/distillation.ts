// Progressive distillation (Salimans and Ho 2022): a student learns to take two DDIM steps of its teacher as one.
import { Conditioning, type Weights } from '@langevin/backbones';
import { combine, stopGradient, weightedLoss } from '@langevin/backend';
import { type Frozen, fields, InputError, section } from '@langevin/config';
import { type DiffusionModel, scalingAt } from '@langevin/models';
import { clipFor, ddimStep } from '@langevin/samplers/solver';
import { type Level, timeGrid } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { conditioningOf, diffuse } from './noising.js';
import type { Objective } from './objective.js';
import { drawShares } from './timesteps.js';

const stepCount = fields.count.max(100_000);
const schema = section({
  toSteps: stepCount.default(4),
  fromSteps: stepCount.optional(),
  stepsPerRound: fields.count.default(400),
  guidance: z.number().min(0).default(1),
  guidanceInterval: z.array(z.number()).length(2).optional(),
  /** What the weights predict when the run begins, where the student is to predict something else. */
  teacherPrediction: z.literal('epsilon').optional(),
});

type Config = Frozen<z.output<typeof schema>>;
/** Only the first round has these: each later teacher is a student, with its guidance built in. */
type Teaching = Partial<Pick<Config, 'guidance' | 'guidanceInterval' | 'teacherPrediction'>>;

const predictionIn = ({ config }: DiffusionModel, output: tf.Tensor): tf.Tensor =>
  config.learnSigma ? tf.split(output, 2, output.rank - 1)[0] : output;

/** The x0 that the teacher samples with. */
function teacherOf(
  model: DiffusionModel,
  weights: Weights,
  conditioning: Conditioning,
  { guidance = 1, guidanceInterval: [low, high] = [-Infinity, Infinity], teacherPrediction }: Teaching,
): (x: tf.Tensor, levels: Level[]) => tf.Tensor {
  const denoise = (x: tf.Tensor, levels: Level[], told: Conditioning): tf.Tensor => {
    const prediction = predictionIn(model, model.forward(weights, x, levels, told));
    const scalings = levels.map((level) =>
      scalingAt(teacherPrediction ?? model.config.predictionType, level),
    );
    return combine([scalings.map(({ skip }) => skip), x], [scalings.map(({ out }) => out), prediction]);
  };
  // Each sample has its own level, and so its own scale.
  const guided = (x: tf.Tensor, levels: Level[]): tf.Tensor => {
    const told = conditioning.join(model.guidanceContext(conditioning).unconditional as Conditioning);
    const [conditional, free] = tf.split(denoise(tf.concat([x, x]), [...levels, ...levels], told), 2);
    const scales = levels.map(({ t }) => (t >= low && t <= high ? guidance : 1));
    return combine([scales, conditional], [scales.map((w) => 1 - w), free]);
  };
  return (x, levels) => {
    const x0 = guidance === 1 ? denoise(x, levels, conditioning) : guided(x, levels);
    return clipFor(model.config)?.(x0) ?? x0;
  };
}

const stepsOf = (from: Level[], to: Level[]): ReturnType<typeof ddimStep>[] =>
  from.map((level, index) => ddimStep(level, to[index]));

/** The loss of the round whose student samples in `steps` steps. */
function roundLoss(model: DiffusionModel, steps: number, teaching: Teaching): Objective['loss'] {
  const grid = timeGrid(model.schedule, 2 * steps);
  return ({ weights, teacher, batch }) => {
    const starts = drawShares(batch, 'uniform').map((share) =>
      Math.min(steps - 1, Math.floor(share * steps)),
    );
    const [from, middle, to] = [0, 1, 2].map((offset) => starts.map((start) => grid[2 * start + offset]));
    const conditioning = conditioningOf(model, batch);
    const taught = teacherOf(model, teacher as Weights, conditioning, teaching);
    const { x } = diffuse(model, batch, from);
    const target = stopGradient(() =>
      tf.tidy(() => {
        const [first, second, whole] = [stepsOf(from, middle), stepsOf(middle, to), stepsOf(from, to)];
        const early = taught(x, from);
        const halfway = combine([first.map(({ ofX }) => ofX), x], [first.map(({ ofX0 }) => ofX0), early]);
        // One step lands where the two do if its x0 is this weighted mean of theirs.
        const share = second.map(({ ofX0 }, index) => ofX0 / whole[index].ofX0);
        const x0 = combine([share.map((part) => 1 - part), early], [share, taught(halfway, middle)]);
        const scalings = from.map((level) => scalingAt(model.config.predictionType, level));
        return combine(
          [scalings.map(({ out }) => 1 / out), x0],
          [scalings.map(({ skip, out }) => -skip / out), x],
        );
      }),
    );
    const prediction = predictionIn(model, model.forward(weights, x, from, conditioning));
    return weightedLoss(prediction, target, { lossType: 'mse', weights: from.map(() => 1 / from.length) });
  };
}

export function countRounds(fromSteps: number, toSteps: number): number {
  const rounds = Math.log2(fromSteps / toSteps);
  if (!Number.isInteger(rounds) || rounds < 1)
    throw new InputError(
      `fromSteps is ${fromSteps}, but must be toSteps, ${toSteps}, times 2, 4, 8 and so on.`,
    );
  return rounds;
}

/** A stage for each round. The model is its own teacher, as it stands when the round begins. */
export const distillation = {
  type: 'distillation',
  schema,
  build(
    { toSteps, fromSteps = 4 * toSteps, stepsPerRound, ...teaching }: Config,
    { model }: { model: DiffusionModel },
  ): Omit<Objective, 'type'>[] {
    const rounds = countRounds(fromSteps, toSteps);
    if (model.latentSpace?.isTrained === false)
      throw new InputError("The teacher's autoencoder is not trained yet. Finish the teacher's run first.");
    if (teaching.guidance !== 1 && !model.guidanceContext(new Conditioning()).unconditional)
      throw new InputError(
        model.takesPrompts
          ? 'A teacher that guides away from the empty prompt cannot be distilled with guidance. Set guidance to 1.'
          : 'Guidance needs a teacher with classes and a null class, or with a condition that training dropped.',
      );
    return Array.from({ length: rounds }, (_, round) => ({
      needsTeacher: true,
      steps: round < rounds - 1 ? stepsPerRound : undefined,
      loss: roundLoss(model, fromSteps / 2 ** (round + 1), round === 0 ? teaching : {}),
    }));
  },
};

import type { Parameter } from '@langevin/backbones';
import { combine, normalValues, randomKey, splitKey } from '@langevin/backend';
import type { TrainingOptions } from '@langevin/config';
import { type Dataset, fromTensors } from '@langevin/data';
import { type AnyModelOptions, createModel } from '@langevin/models';
import { DiffusionTrainer, type Optimizer, type TrainerOptions } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { assert, type Check, withoutLeaks } from './check.js';

interface Setup {
  objective: NonNullable<TrainingOptions['objective']>;
  model: AnyModelOptions;
  data?: Dataset;
}

const TINY_MODEL: AnyModelOptions = {
  type: 'flow',
  inputShape: [4, 4, 1],
  numClasses: 2,
  backbone: { hiddenDims: [4] },
};
const BATCH_SIZE = 5;

/** Runs `use` on a new model's trainer, and frees both. */
async function withTrainer<T>(
  setup: Setup,
  options: TrainerOptions,
  use: (trainer: DiffusionTrainer, data: Dataset) => Promise<T>,
): Promise<T> {
  const model = createModel(setup.model);
  const labels = Array.from({ length: BATCH_SIZE }, (_, index) => index % Math.max(1, model.numClasses));
  const shape = [BATCH_SIZE, ...model.config.inputShape];
  const samples = tf.tensor(normalValues(randomKey(0), tf.util.sizeFromShape(shape)).map(Math.tanh), shape);
  let trainer: DiffusionTrainer | undefined;
  try {
    trainer = new DiffusionTrainer(model, { objective: setup.objective, emaUpdateEvery: 1, ...options });
    return await use(trainer, setup.data ?? (await fromTensors(samples, { labels })));
  } finally {
    for (const owner of [trainer, model, samples]) owner?.dispose();
  }
}

/** The objective's turn and then the critic's, if there is one. */
type Turns = { loss: number; gradient: Float32Array; own: readonly Parameter[] }[];

/**
 * The losses and gradients of a third step. The first two only disturb the parameters, since a layer that starts at
 * zero hides faults, and the second adds `move` to those of one turn. The EMA stands still from the first on.
 */
function measure(setup: Setup, passes: number, move?: { turn: number; by: Float32Array }): Promise<Turns> {
  const turns: (readonly Parameter[] | undefined)[] = [];
  const gradients: tf.Tensor[] = [];
  const optimizer: Optimizer = {
    init(_, parameters) {
      turns.push(parameters);
      return {};
    },
    update(gradient, state, { step, parameters }) {
      const turn = turns.indexOf(parameters);
      if (step === 3) gradients[turn] = tf.keep(tf.clone(gradient));
      const noise = tf.tensor(normalValues(splitKey(randomKey(1), step), gradient.size));
      const disturbance = combine([step === 3 ? 0 : 0.05, noise]);
      return {
        update: step === 2 && turn === move?.turn ? tf.add(disturbance, move.by) : disturbance,
        state,
      };
    },
  };
  return withTrainer(setup, { optimizer, gradientAccumulationSteps: passes }, async (trainer, data) => {
    const { network } = trainer.model;
    let average: tf.Tensor | undefined;
    const onStep = (): void => {
      average ??= tf.clone(network.samplingWeights.flat);
      network.setEma(average);
    };
    try {
      const last = await trainer.fit(data, { steps: 3, batchSize: BATCH_SIZE, callbacks: [{ onStep }] });
      const losses = [last?.loss, last?.criticLoss] as number[];
      assert(
        turns.every((_, turn) => gradients[turn]),
        'The loss or its gradient is not finite.',
      );
      return await Promise.all(
        gradients.map(async (gradient, turn) => ({
          loss: losses[turn],
          own: turns[turn]?.slice(turn === 0 ? network.weights.parameters.length : 0) ?? [],
          gradient: await gradient.data<'float32'>(),
        })),
      );
    } finally {
      tf.dispose([...gradients, average]);
    }
  });
}

const normOf = (values: Float32Array): number =>
  Math.sqrt(values.reduce((sum, value) => sum + value ** 2, 0));

async function checkGradients(setup: Setup): Promise<void> {
  const distance = 0.003;
  for (const [turn, { gradient, own }] of (await measure(setup, 1)).entries()) {
    const norm = normOf(gradient);
    assert(norm > 0, 'The loss has no gradient.');
    const unused = own.find(({ offset, size }) => normOf(gradient.subarray(offset, offset + size)) === 0);
    assert(!unused, `The parameter "${unused?.name}" gets no gradient.`);
    const lossAt = async (sign: number): Promise<number> => {
      const by = gradient.map((value) => (sign * distance * value) / norm);
      return (await measure(setup, 1, { turn, by }))[turn].loss;
    };
    const slope = ((await lossAt(1)) - (await lossAt(-1))) / (2 * distance);
    assert(
      Math.abs(slope / norm - 1) < 0.02,
      `The gradient has the norm ${norm}, but the slope along it is ${slope}. A target that passes no gradient should come from \`ema\` or \`teacher\`.`,
    );
  }
}

async function checkCuts(setup: Setup): Promise<void> {
  const [whole, cut] = [await measure(setup, 1), await measure(setup, 3)];
  for (const [turn, { loss, gradient }] of whole.entries()) {
    const gap = normOf(gradient.map((value, index) => value - cut[turn].gradient[index])) / normOf(gradient);
    assert(
      gap < 1e-3 && Math.abs(cut[turn].loss - loss) <= 1e-4 * Math.max(1, Math.abs(loss)),
      `The loss is ${loss} on a whole batch and ${cut[turn].loss} on its parts, and the gradients differ by ${gap}. Draw every random number from \`keys\`, and return a mean, not a sum.`,
    );
  }
}

function checkResuming(setup: Setup): Promise<void> {
  return withTrainer(setup, { totalSteps: 4 }, async (trainer, data) => {
    const fit = { steps: 2, batchSize: BATCH_SIZE };
    await trainer.fit(data, fit);
    const resumed = DiffusionTrainer.resume(await trainer.save());
    try {
      for (const each of [trainer, resumed]) await each.fit(data, fit);
      const [first, second] = [await trainer.save(), await resumed.save()];
      assert(
        first.length === second.length && first.every((byte, index) => byte === second[index]),
        'A resumed run differs from an unbroken one. Keep no state outside the parameters, and let the config parse to itself.',
      );
    } finally {
      resumed.dispose();
      resumed.model.dispose();
    }
  });
}

async function checkUnknownKey(setup: Setup): Promise<void> {
  const objective = { ...setup.objective, noSuchKey: 1 };
  const accepted = await withTrainer({ ...setup, objective }, {}, async () => true).catch(() => false);
  assert(!accepted, 'An unknown key was accepted. Use a strict schema.');
}

/**
 * What a trainer expects of a registered objective, checked on the active backend. `model` is a small config, by
 * default a flow model with two classes. One with conditions needs `data` too. Every check also fails on a leak.
 */
export function objectiveChecks(
  objective: Setup['objective'],
  { model = TINY_MODEL, data }: { model?: AnyModelOptions; data?: Dataset } = {},
): Check[] {
  const checks = {
    'it refuses an unknown key': checkUnknownKey,
    'its gradient matches finite differences': checkGradients,
    'it does not depend on how the batch is cut': checkCuts,
    'a resumed run equals an unbroken one': checkResuming,
  };
  return Object.entries(checks).map(([name, check]) => ({
    name,
    run: () => withoutLeaks(() => check({ objective, model, data })),
  }));
}

// Objectives of one's own, and runs of several stages.
import { initializers, Scope } from '@langevin/backbones';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel, NoisyClassifier } from '@langevin/models';
import {
  adamw,
  classification,
  DiffusionTrainer,
  denoising,
  distill,
  GradientStep,
  recipe,
  registerObjective,
} from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import * as z from 'zod';
import { relativeGap, tinyData, tinyModel, twoGreys, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const descend = (rate) => ({
  init: () => ({}),
  update: (gradient, state) => ({ update: tf.mul(gradient, -rate), state }),
});

/** One parameter that starts at `value`, and how to read it. */
function number(value) {
  const scope = new Scope();
  const parameter = scope.parameter('value', [1], initializers.constant(value));
  return { parameters: scope.parameters, of: (weights) => weights.pass({ time: [] }).weight(parameter) };
}

// Denoising with a learnt weight, beside a critic that chases each sample's mean.
registerObjective({
  type: 'contest',
  schema: z.strictObject({ pull: z.number().default(0.5) }),
  build({ pull }) {
    const [weight, guess, usual] = [number(1), number(2), denoising()];
    return {
      parameters: weight.parameters,
      loss: (context) =>
        tf.add(
          tf.sum(tf.mul(usual.loss(context), tf.square(weight.of(context.own)))),
          tf.sum(tf.mul(tf.squaredDifference(weight.of(context.own), guess.of(context.critic)), pull)),
        ),
      critic: {
        parameters: guess.parameters,
        loss: ({ critic, batch }) => tf.squaredDifference(tf.mean(batch.samples, [1, 2]), guess.of(critic)),
      },
    };
  },
});

/** Saves after every step, and expects a run that resumes from each to end on the same bytes. */
async function expectResumes(trainer, data, steps, changes = () => ({})) {
  const saved = [];
  const onStep = async () => saved.push(await trainer.save());
  await trainer.fit(data, { steps, batchSize: 3, callbacks: [{ onStep }] });
  for (const bytes of saved.slice(0, -1)) {
    const resumed = DiffusionTrainer.resume(bytes, changes());
    await resumed.fit(data, { steps: steps - resumed.step, batchSize: 3 });
    expect(Buffer.compare(await resumed.save(), saved.at(-1))).toBe(0);
  }
}

test('the critic steps first, and each loss moves its own parameters alone', async () => {
  const [own, rival] = [number(1), number(2)];
  const seen = [];
  const objective = {
    type: 'by hand',
    parameters: own.parameters,
    loss(context) {
      seen.push([own.of(context.own).dataSync()[0], rival.of(context.critic).dataSync()[0]]);
      return tf.sum(tf.mul(own.of(context.own), rival.of(context.critic)));
    },
    critic: {
      parameters: rival.parameters,
      loss: (context) => tf.sum(tf.mul(own.of(context.own), tf.square(rival.of(context.critic)))),
    },
  };
  const trainer = new DiffusionTrainer(tinyModel(), { objective, optimizer: descend(0.25) });
  const last = await trainer.fit(await tinyData(), { steps: 2, batchSize: 2 });
  // r ← r − 0.25·2·o·r, and then o ← o − 0.25·r.
  expect(seen).toEqual([
    [1, 1],
    [0.75, 0.625],
  ]);
  expect(last).toMatchObject({ criticLoss: 0.75, loss: 0.75 * 0.625 });
});

test("an objective's parameters train beside a frozen network", async () => {
  const [model, own, seen] = [tinyModel(), number(1), []];
  model.network.freeze('*');
  const loss = (context) => tf.sum(tf.square(own.of(context.own)));
  const objective = { type: 'probe', parameters: own.parameters, loss };
  const trainer = new DiffusionTrainer(model, { objective, optimizer: descend(0.25), emaUpdateEvery: 2 });
  await trainer.fit(await tinyData(), { steps: 3, onProgress: (progress) => seen.push(progress.loss) });
  const resumed = DiffusionTrainer.resume(await trainer.save(), { objective, optimizer: descend(0.25) });
  seen.push((await resumed.fit(await tinyData(), { steps: 1 })).loss);
  expect(seen).toEqual([1, 1 / 4, 1 / 16, 1 / 64]);
});

test('a registered objective resumes with its parameters and its critic, and leaks nothing', async () => {
  const [data, before] = [await tinyData(), tf.memory().numTensors];
  const trainer = new DiffusionTrainer(tinyModel(), { objective: { type: 'contest' }, emaUpdateEvery: 2 });
  expect(trainer.config.objective).toEqual({ type: 'contest', pull: 0.5 });
  await trainer.fit(data, { steps: 3, batchSize: 3 });
  const resumed = DiffusionTrainer.resume(await trainer.save());
  for (const owner of [trainer, trainer.model, resumed, resumed.model]) owner.dispose();
  expect(tf.memory().numTensors).toBe(before);
  await expectResumes(new DiffusionTrainer(tinyModel(), trainer.config), data, 4);
});

test.each([
  { type: 'contest' },
  { type: 'distillation', fromSteps: 4, toSteps: 1, stepsPerRound: 2, guidance: 2 },
])('two ranks equal one under %j', async (objective) => {
  let waiting: { values: Float32Array; resolve(): void } | undefined;
  const sum = (values) =>
    new Promise<void>((resolve) => {
      const other = waiting;
      waiting = other ? undefined : { values, resolve };
      if (!other) return;
      values.set(values.map((value, index) => value + other.values[index]));
      other.values.set(values);
      other.resolve();
      resolve();
    });
  const data = await tinyData();
  const train = async (reducer) => {
    const trainer = new DiffusionTrainer(tinyModel(), { objective, reducer, optimizer: descend(0.05) });
    const { loss, gradientNorm, criticLoss = 0 } = await trainer.fit(data, { steps: 4, batchSize: 5 });
    return [loss, gradientNorm, criticLoss];
  };
  const [first, second] = await Promise.all([0, 1].map((rank) => train({ rank, size: 2, sum })));
  expect(second).toEqual(first);
  expect(relativeGap(first, await train())).toBeLessThan(1e-4);
});

test('distillation resumes in any round, with its teacher and its EMA', async () => {
  const objective = { type: 'distillation', fromSteps: 4, toSteps: 1, stepsPerRound: 3 };
  await expectResumes(
    new DiffusionTrainer(tinyModel(), { objective, emaUpdateEvery: 2 }),
    await tinyData(),
    6,
  );
});

test("the run that distill hands over resumes to distill's own student", async () => {
  const [teacher, data] = [tinyModel({ predictionType: 'epsilon' }), await tinyData()];
  let bytes: Uint8Array;
  const onCheckpoint = async (_, trainer) => {
    bytes = await trainer.save();
  };
  const student = await distill(teacher, data, { stepsPerRound: 2, batchSize: 2, onCheckpoint });
  const resumed = DiffusionTrainer.resume(bytes);
  await resumed.fit(data, { steps: 2, batchSize: 2 });
  expect(weightsOf(resumed.model)).toEqual(weightsOf(student));
});

test("a classifier's training resumes, and leaves the model alone", async () => {
  const model = tinyModel();
  const start = weightsOf(model).slice();
  const objective = () =>
    classification(new NoisyClassifier(model, { numClasses: 2, backbone: { hiddenDims: [4] } }));
  const trainer = new DiffusionTrainer(model, { objective: objective(), emaUpdateEvery: 2 });
  await expectResumes(trainer, await tinyData(), 4, () => ({ objective: objective() }));
  expect([weightsOf(model), model.network.ema]).toEqual([start, undefined]);
  const bytes = await trainer.save();
  expect(() => DiffusionTrainer.resume(bytes)).toThrow('an objective of your own');
});

test('with autoencoderEmaDecay the autoencoder ends on its average', async () => {
  const data = await tinyData();
  const latent = () => tinyModel({ type: 'ldm', encoder: { hiddenDims: [4, 4], latentDim: 1 } });
  const options = { autoencoderSteps: 2, emaUpdateEvery: 1 };
  const [plain, averaged, steps] = [latent(), latent(), []];
  const onProgress = () => steps.push(plain.autoencoder.module.weights.flat.dataSync().slice());
  await new DiffusionTrainer(plain, options).fit(data, { steps: 2, batchSize: 3, onProgress });
  await expectResumes(new DiffusionTrainer(averaged, { ...options, autoencoderEmaDecay: 0.2 }), data, 3);
  const change = averaged.autoencoder.module.weights.flat.dataSync().map((value, at) => value - steps[1][at]);
  const expected = steps[0].map((value, at) => 0.2 * (value - steps[1][at]));
  expect(relativeGap(change, expected)).toBeLessThan(1e-3);
});

test('what an objective cannot use, or gets wrong, is refused', async () => {
  const data = await tinyData();
  const make = (options) => () => new DiffusionTrainer(tinyModel(), options);
  expect(make({ objective: { type: 'contests' } })).toThrow(/Unknown objective.*contest/);
  expect(make({ objective: { type: 'contest', pul: 1 } })).toThrow('pul');
  expect(make({ objective: { type: 'contest' }, lossWeighting: 'snr' })).toThrow(
    'lossWeighting has no effect',
  );
  expect(make({ objective: { type: 'contest' }, loss: () => 0 })).toThrow('not both');
  const absolute = tinyModel({ lossType: 'l1' });
  expect(() => new DiffusionTrainer(absolute, { objective: { type: 'contest' } })).toThrow(
    'lossType has no effect',
  );
  await distill(absolute, data, { fromSteps: 2, toSteps: 1, stepsPerRound: 1, batchSize: 2 });
  const rows = make({ objective: { type: 'rows', loss: () => tf.zeros([7]) } })();
  await expect(rows.fit(data, { steps: 1, batchSize: 2 })).rejects.toThrow('a row for each of the 2');
  const bytes = await make({})().save();
  expect(() => DiffusionTrainer.resume(bytes, { objective: { type: 'contest' } })).toThrow('cannot change');
  const config = recipe(data, { trainer: { objective: { type: 'contest' } } });
  expect(new DiffusionTrainer(createModel(config.model), config.trainer).step).toBe(0);
});

test("a GradientStep of one's own follows the gradient of predict, also once there is an EMA", async () => {
  const model = tinyModel({ backbone: { hiddenDims: [4] } });
  const { images, labels } = twoGreys(2);
  const loss = () => tf.squaredDifference(model.predict(images, 500, labels), images);
  const step = new GradientStep(model, { optimizer: descend(1e-3), emaUpdateEvery: 1 });
  const [outside, outcomes] = [loss(), []];
  await expect(step.run(() => tf.square(outside))).rejects.toThrow('inside the function');
  for (let index = 0; index < 3; index++) {
    outcomes.push(await step.run(loss));
    step.updateEma();
  }
  // To first order, descent lowers the loss by rate·|gradient|².
  expect((outcomes[1].loss - outcomes[2].loss) / (1e-3 * outcomes[1].gradientNorm ** 2)).toBeCloseTo(1, 1);
  expect(model.network.ema.flat.dataSync()).not.toEqual(weightsOf(model));
  expect(() => new GradientStep(model, { optimizer: adamw(1), learningRate: 1 })).toThrow('no option');
});

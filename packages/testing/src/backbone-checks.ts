import { type BackboneContext, buildBackbone, Weights } from '@langevin/backbones';
import { normalValues, randomKey, splitKey } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import type { ConditionConfig } from '@langevin/config';
import { createModel, loadModel, saveModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { assert, assertClose, type Check, drain, withoutLeaks } from './check.js';
import { tinyCondition, tinyDataset } from './family-cases.js';
import { seeded } from './kernel-cases.js';

type BackboneOptions = { readonly type: string; readonly [key: string]: unknown };

/** A network whose weights are all disturbed, since a layer that starts at zero hides faults. */
interface Probe {
  weights: Weights;
  x: tf.Tensor;
  run(x: tf.Tensor, time: number[], labels?: number[], weights?: Weights): tf.Tensor;
}

async function probing(
  backbone: BackboneOptions,
  context: BackboneContext,
  use: (probe: Probe) => Promise<void>,
): Promise<void> {
  const { parameters, forward } = buildBackbone(backbone, context);
  const weights = Weights.from(parameters, ({ name, size, initializer }) => {
    const disturbance = normalValues(splitKey(randomKey(1), name), size);
    return initializer(splitKey(randomKey(0), name), size).map(
      (value, index) => value + 0.1 * disturbance[index],
    );
  });
  const x = seeded('x', [2, ...context.inputShape]);
  try {
    await use({
      weights,
      x,
      run: (input, time, labels, other = weights) =>
        tf.tidy(() =>
          forward(
            input,
            other.pass({ time, labels, tensors: tinyCondition(context.condition, time.length) }),
          ),
        ),
    });
  } finally {
    weights.dispose();
    x.dispose();
  }
}

async function checkInputs({ x, run }: Probe): Promise<void> {
  const [plain, again, later, relabelled, alone] = await drain(
    tf.tidy(() => {
      const first = (time: number, label: number): tf.Tensor =>
        tf.slice(run(x, [time, 700], [label, 1]), 0, 1);
      return [first(10, 0), first(10, 0), first(400, 0), first(10, 2), run(tf.slice(x, 0, 1), [10], [0])];
    }),
  );
  assertClose('A second call', [again], [plain], 0);
  assertClose('A sample outside its batch', [alone], [plain], 1e-5);
  assert(String(later.values) !== String(plain.values), 'The output does not depend on the time.');
  assert(String(relabelled.values) !== String(plain.values), 'The output does not depend on the label.');
}

async function checkGradients({ weights, x, run }: Probe): Promise<void> {
  const scalar = (at: Weights): tf.Tensor => {
    const output = run(x, [10, 700], [0, 1], at);
    return tf.mean(tf.mul(output, seeded('upstream', output.shape)));
  };
  const gradients = await drain(
    tf.tidy(() => valueAndGradients(() => scalar(weights), weights.tensors).gradients),
  );
  const unused = weights.parameters.find((_, index) =>
    Array.from(gradients[index].values).every((value) => value === 0),
  );
  assert(!unused, `The parameter "${unused?.name}" gets no gradient.`);

  const gradient = gradients.flatMap(({ values }) => Array.from(values));
  const norm = Math.sqrt(gradient.reduce((sum, value) => sum + value ** 2, 0));
  const step = 0.003;
  const at = (distance: number): tf.Tensor => {
    const moved = new Weights(weights.parameters, tf.add(weights.flat, tf.mul(gradient, distance / norm)));
    const value = scalar(moved);
    moved.dispose();
    return value;
  };
  const [above, below] = await drain(tf.tidy(() => [at(step), at(-step)]));
  const slope = (above.values[0] - below.values[0]) / (2 * step);
  assert(
    Math.abs(slope / norm - 1) < 0.02,
    `The gradient has the norm ${norm}, but the slope along it is ${slope}.`,
  );
}

async function checkTraining(
  backbone: BackboneOptions,
  { inputShape, condition }: BackboneContext,
): Promise<void> {
  const model = createModel({ inputShape, numClasses: 2, condition, backbone });
  const trainer = new DiffusionTrainer(model, { learningRate: 3e-3 });
  const data = await tinyDataset(inputShape, condition);
  const before = await trainer.validate(data);
  await trainer.fit(data, { steps: 40, batchSize: 6 });
  const after = await trainer.validate(data);
  const loaded = loadModel(await saveModel(model));
  const options = { steps: 2, condition: tinyCondition(condition, 1) };
  const [first, second] = [
    await drain(await model.generate(options)),
    await drain(await loaded.generate(options)),
  ];
  tf.dispose(options.condition as tf.TensorContainerObject);
  for (const owner of [trainer, model, loaded]) owner.dispose();
  assert(after < before, `In 40 steps the loss went from ${before} to ${after}.`);
  assertClose("The loaded model's sample", second, first, 0);
}

/** What every model family expects of a registered backbone, checked on the active backend with a small config. */
export function backboneChecks(
  backbone: BackboneOptions,
  { inputShape = [8, 8, 1], condition }: { inputShape?: readonly number[]; condition?: ConditionConfig } = {},
): Check[] {
  const channels = inputShape[inputShape.length - 1];
  const context = { inputShape, outChannels: channels, numLabels: 3, condition };
  const checks: Record<string, () => Promise<void>> = {
    'its config parses to itself from JSON': async () => {
      const saved = JSON.stringify(buildBackbone(backbone, context).config);
      const loaded = buildBackbone(JSON.parse(saved), context).config;
      assert(
        Object.entries(loaded).every(
          ([key, value]) => JSON.stringify(value) === JSON.stringify(JSON.parse(saved)[key]),
        ),
        `${saved} changes when it is parsed again.`,
      );
    },
    'it refuses an unknown key': async () => {
      const accepted = await Promise.resolve()
        .then(() => buildBackbone({ ...backbone, noSuchKey: 1 } as BackboneOptions, context))
        .catch(() => undefined);
      assert(!accepted, 'An unknown key was accepted. Use a strict schema.');
    },
    'it gives the channels asked for, also with no labels': () =>
      probing(backbone, { inputShape, outChannels: 2 * channels, numLabels: 0 }, async ({ x, run }) => {
        const [{ shape }] = await drain(run(x, [10, 700]));
        const expected = [2, ...inputShape.slice(0, -1), 2 * channels];
        assert(String(shape) === String(expected), `The output is [${shape}], not [${expected}].`);
      }),
    'a sample depends on its own input, time and label alone': () => probing(backbone, context, checkInputs),
    'every parameter has a gradient that matches finite differences': () =>
      probing(backbone, context, checkGradients),
    'it trains, saves and loads': () => checkTraining(backbone, context),
  };
  return Object.entries(checks).map(([name, work]) => ({ name, run: () => withoutLeaks(work) }));
}

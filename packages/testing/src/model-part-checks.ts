// What a model expects of a registered codec or conditioner, checked on a small model that has it.
import type { ConditionTensors } from '@langevin/backbones';
import { type PartConfig, rowShapesOf } from '@langevin/config';
import { fromTensors } from '@langevin/data';
import {
  type AnyModelOptions,
  createModel,
  type DiffusionModel,
  loadModel,
  saveModel,
} from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { assert, assertClose, type Check, drain, withoutLeaks } from './check.js';
import { seeded } from './kernel-cases.js';

const NAME = 'tested';

interface Case {
  model: DiffusionModel;
  /** Two of them, each with a row of every tensor of `condition`. */
  samples: tf.Tensor;
  condition: ConditionTensors;
}

interface Setting {
  inputShape?: readonly number[];
  /** By default a small UNet, or an MLP for vectors. */
  backbone?: AnyModelOptions['backbone'];
}

const withSortedKeys = (_: string, value: unknown): unknown =>
  value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value;

async function checkTraining({ model, samples, condition }: Case): Promise<void> {
  const trainer = new DiffusionTrainer(model);
  await trainer.fit(await fromTensors(samples, { condition }), { steps: 3, batchSize: 2 });
  const loaded = loadModel(await saveModel(model));
  const options = { steps: 2, condition };
  const [first, second] = [
    await drain(await model.generate(options)),
    await drain(await loaded.generate(options)),
  ];
  const [saved, parsed] = [model, loaded].map(({ config }) =>
    JSON.stringify([config.codec, config.conditions], withSortedKeys),
  );
  for (const owner of [trainer, loaded]) owner.dispose();
  assert(saved === parsed, `${saved} changes when it is parsed again.`);
  assertClose("The loaded model's sample", second, first, 0);
}

function checksOf(
  part: PartConfig,
  keysWith: (part: PartConfig) => Partial<AnyModelOptions>,
  { inputShape = [8, 8, 1], backbone = { hiddenDims: [8] } }: Setting,
  own: Record<string, (tested: Case) => Promise<void>>,
  tensorOf?: () => tf.Tensor,
): Check[] {
  const create = (config: PartConfig): DiffusionModel =>
    createModel({ inputShape, backbone, ...keysWith(config) });
  const checks: typeof own = {
    'it refuses an unknown key': async () => {
      const accepted = await Promise.resolve()
        .then(() => create({ ...part, noSuchKey: 1 }))
        .catch(() => undefined);
      accepted?.dispose();
      assert(!accepted, 'An unknown key was accepted. Use a strict schema.');
    },
    ...own,
    'it trains, saves and loads': checkTraining,
  };
  return Object.entries(checks).map(([name, check]) => ({
    name,
    run: () =>
      withoutLeaks(async () => {
        const model = create(part);
        const shape = rowShapesOf(model.conditionShapes)[NAME];
        const tensors = tf.tidy(() => ({
          samples: tf.tanh(seeded('samples', [2, ...inputShape])),
          condition: (shape
            ? { [NAME]: tensorOf?.() ?? tf.tanh(seeded(NAME, [2, ...shape])) }
            : {}) as tf.NamedTensorMap,
        }));
        await check({ model, ...tensors }).finally(() => {
          model.dispose();
          tf.dispose(tensors);
        });
      }),
  }));
}

export function codecChecks(codec: PartConfig, setting: Setting = {}): Check[] {
  return checksOf(codec, (part) => ({ codec: part }), setting, {
    'it gives the shapes that it promises': async ({ model, samples }) => {
      const [latents, decoded] = await drain(
        tf.tidy(() => [model.encode(samples), model.decode(model.encode(samples))]),
      );
      const promised = [2, ...model.latentShape];
      assert(
        String(latents.shape) === String(promised),
        `encode gives [${latents.shape}], not [${promised}].`,
      );
      assert(
        String(decoded.shape) === String(samples.shape),
        `decode gives [${decoded.shape}], not [${samples.shape}].`,
      );
    },
    'decoding undoes encoding, if it has no weights to learn': async ({ model, samples }) => {
      if (model.modules.length > 1) return;
      // From the second trip on, since a codec may lose detail on the first.
      const [once, twice] = await drain(
        tf.tidy(() => {
          const decoded = model.decode(model.encode(samples));
          return [decoded, model.decode(model.encode(decoded))];
        }),
      );
      assertClose('A decoded sample, encoded and decoded again,', [twice], [once], 1e-3);
    },
    'a sample does not depend on its batch': async ({ model, samples }) => {
      const through = (batch: tf.Tensor): tf.Tensor[] =>
        [model.encode(batch), model.decode(model.encode(batch))].map((result) => tf.slice(result, 0, 1));
      const alone = await drain(tf.tidy(() => through(tf.slice(samples, 0, 1))));
      assertClose('A sample outside its batch', alone, await drain(tf.tidy(() => through(samples))), 1e-5);
    },
  });
}

/** `tensor` makes two different rows of what the conditioner takes. By default they are random, in [-1, 1]. */
export function conditionerChecks(
  conditioner: PartConfig,
  { tensor, ...setting }: Setting & { tensor?: () => tf.Tensor } = {},
): Check[] {
  /** The prediction for the first sample, under these rows of the condition. */
  const predictions = ({ model, samples, condition }: Case, rows: number[], isDropped = false): tf.Tensor =>
    tf.tidy(() => {
      const picked = (from: tf.Tensor, indices: number[]): tf.Tensor =>
        tf.concat(indices.map((row) => tf.slice(from, row, 1)));
      const given = model.conditioning(undefined, { [NAME]: picked(condition[NAME] as tf.Tensor, rows) });
      const x = picked(
        samples,
        rows.map(() => 0),
      );
      const { x0 } = model.denoiser()(
        x,
        model.schedule.level(500),
        undefined,
        isDropped ? given.drop(undefined) : given,
      );
      return tf.slice(x0, 0, 1);
    });
  return checksOf(
    conditioner,
    (part) => ({ conditions: { [NAME]: part } }),
    setting,
    {
      'a sample depends on its own condition alone': async (tested) => {
        const [first, second, batched] = await drain(
          [[0], [1], [0, 1]].map((rows) => predictions(tested, rows)),
        );
        assert(
          String(first.values) !== String(second.values),
          'The output does not depend on the condition.',
        );
        assertClose('A sample in a batch', [batched], [first], 1e-5);
      },
      'a dropped condition leaves no trace': async (tested) => {
        const [first, second] = await drain([[0], [1]].map((rows) => predictions(tested, rows, true)));
        assertClose('The output under another dropped condition', [second], [first], 0);
      },
    },
    tensor,
  );
}

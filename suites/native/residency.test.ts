// Watches the real binding, through which every number enters and leaves TensorFlow.
import './built.js';
import { dropout, normalNoise, randomKey, splitKey, useBackend } from '@langevin/backend';
import { dropoutKernel, normalNoiseKernel } from '@langevin/backend/kernels';
import { native } from '@langevin/backend-node';
import { createModel } from '@langevin/models';
import { FAMILY_CASES, KERNEL_CASES, seeded, tinyCondition } from '@langevin/testing/internal';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { runStockOps } from '../../packages/backend/test/stock-ops.js';

beforeAll(async () => {
  await useBackend(native());
});

/** The lengths of the arrays that cross during `work`, and how many more tensors TensorFlow holds after it. */
async function traffic(work) {
  const backend = tf.backend();
  const { binding } = backend;
  const [reads, writes] = [[], []];
  backend.binding = Object.create(binding, {
    tensorDataSync: {
      value(id) {
        const values = binding.tensorDataSync(id);
        reads.push(values.length);
        return values;
      },
    },
    createTensor: {
      value(shape, dtype, values) {
        writes.push(values.length);
        return binding.createTensor(shape, dtype, values);
      },
    },
  });
  const before = binding.getNumOfTensors();
  try {
    await work();
  } finally {
    backend.binding = binding;
  }
  return { reads, largestWrite: Math.max(0, ...writes), leaked: binding.getNumOfTensors() - before };
}

/** tfjs-node keeps a new tensor in JavaScript until an op uses it. */
function uploaded(tensor) {
  tf.backend().getInputTensorIds([tensor]);
  return tensor;
}

test.each(Object.entries(FAMILY_CASES))(
  'a %s step reads back only the loss and the gradient norm',
  async (_, config) => {
    const model = createModel({ ...config, inputShape: [16, 16, 1] });
    const trainer = new DiffusionTrainer(model, config.type === 'ldm' ? { autoencoderSteps: 1 } : {});
    const images = uploaded(seeded('images', [2, 16, 16, 1]));
    const condition = tinyCondition(config.condition, 2);
    Object.values(condition).forEach(uploaded);
    const step = async () => {
      await trainer.trainStep(images, [0, 1], condition);
      trainer.updateEma();
    };
    await step();
    await step();
    const { reads, leaked } = await traffic(step);
    expect({ reads, leaked }).toEqual({ reads: [2], leaked: 0 });
    for (const owner of [trainer, model, images, ...Object.values(condition)]) owner.dispose();
  },
);

test('no kernel reads a tensor, or uploads more than shapes and a number a sample', async () => {
  for (const { name, inputs, run } of KERNEL_CASES.filter(({ name }) => !/Narrow|Widen/.test(name))) {
    const tensors = tf.tidy(inputs);
    Object.values(tensors).forEach(uploaded);
    const { reads, largestWrite, leaked } = await traffic(() => tf.dispose(run(tensors)));
    expect({ reads, leaked }, name).toEqual({ reads: [], leaked: 0 });
    expect(largestWrite, name).toBeLessThanOrEqual(8);
    tf.dispose(tensors);
  }
});

test("tfjs's reductions, arithmetic and products read no tensor, and nor do their gradients", async () => {
  const { reads, leaked } = await traffic(() => tf.dispose(runStockOps()));
  expect({ reads, leaked }).toEqual({ reads: [], leaked: 0 });
});

const keys = [[0, 0], [2 ** 32 - 1, 2 ** 32 - 1], splitKey(randomKey(3), 'noise')];

const samples = [[], [2], [33, 31, 3]];

test.each(['none', 'graph', 'xla'].flatMap((fusion) => samples.map((sample) => [fusion, sample])))(
  'with fusion %s, noise of shape %j comes from the keys alone, equal to the portable values',
  async (fusion, sample) => {
    process.env.LANGEVIN_FUSION = fusion;
    await useBackend(native());
    const shape = [keys.length, ...sample];
    const x = uploaded(seeded('x', shape));
    let made = [];
    const { reads, largestWrite } = await traffic(() => {
      made = [normalNoise(keys, sample), dropout(x, 0.3, keys)];
    });
    expect(reads).toEqual([]);
    expect(largestWrite).toBeLessThanOrEqual(Math.max(keys.length, shape.length));
    const portable = [
      normalNoiseKernel.portable({}, { keys, shape }),
      dropoutKernel.portable({ x }, { keys, rate: 0.3 }),
    ];
    expect(made.map((tensor) => tensor.arraySync())).toEqual(portable.map((tensor) => tensor.arraySync()));
    tf.dispose([x, made, portable]);
  },
);

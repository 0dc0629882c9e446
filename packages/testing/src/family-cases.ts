import type { ConditionTensors } from '@langevin/backbones';
import type { ConditionConfig } from '@langevin/config';
import { type Dataset, fromTensors } from '@langevin/data';
import { type AnyModelOptions, createModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { drain, type Values } from './check.js';
import { seeded } from './kernel-cases.js';

const shared = { inputShape: [4, 4, 1], numClasses: 2 };
const condition = { image: [2, 2, 1], vector: 3, sequence: 2 };
const backbone = { hiddenDims: [4], dropout: 0.1 };

export const FAMILY_CASES: Record<string, AnyModelOptions> = {
  ddpm: { ...shared, backbone: { ...backbone, hiddenDims: [4, 6] } },
  ddim: {
    ...shared,
    type: 'ddim',
    backbone: { ...backbone, midAttention: false, patchSize: 3, learnedPositions: true, pixelHeadDim: 2 },
    lossType: 'huber',
  },
  score: { ...shared, type: 'score', backbone: { ...backbone, activation: 'gelu' } },
  ldm: {
    ...shared,
    type: 'ldm',
    backbone,
    encoder: { hiddenDims: [4, 4], latentDim: 2, midAttention: false },
  },
  dit: { ...shared, type: 'dit', patchSize: 2, hiddenSize: 8, depth: 1, learnSigma: true },
  flow: { ...shared, type: 'flow', backbone: { type: 'mlp', hiddenDims: [8] } },
  'ddpm with conditions': {
    ...shared,
    condition,
    labelDropout: 0.3,
    backbone: { hiddenDims: [4], midAttention: false },
  },
  'dit with conditions': {
    ...shared,
    condition,
    labelDropout: 0.3,
    type: 'dit',
    patchSize: 2,
    hiddenSize: 8,
    depth: 1,
  },
};

/** Seeded tensors for `count` samples. Every second sequence ends in padding. */
export function tinyCondition(
  { image, vector, sequence }: ConditionConfig = {},
  count: number,
): ConditionTensors {
  return {
    ...(image && { image: seeded('image', [count, ...image]) }),
    ...(vector && { vector: seeded('vector', [count, vector]) }),
    ...(sequence && {
      sequence: seeded('sequence', [count, 3, sequence]),
      mask: tf.tensor(Array.from({ length: count }, (_, row) => [1, 1, row % 2])),
    }),
  };
}

export async function tinyDataset(shape: readonly number[], config?: ConditionConfig): Promise<Dataset> {
  const images = tf.tidy(() => tf.clipByValue(tf.mul(seeded('images', [6, ...shape]), 0.5), -1, 1));
  const condition = tinyCondition(config, 6);
  return fromTensors(images, { labels: [0, 1, 0, 1, 1, 0], condition }).finally(() =>
    tf.dispose([images, condition as tf.TensorContainerObject]),
  );
}

export interface Story {
  /** From the step after the checkpoint that it started at, if any. */
  losses: number[];
  /** After step 5. */
  checkpoint: Uint8Array;
  images: Values[];
}

/** Trains to step 10 on the active backend, from a config or from a checkpoint, then samples with guidance. */
export async function trainAndSample(start: AnyModelOptions | Uint8Array): Promise<Story> {
  const trainer =
    start instanceof Uint8Array
      ? DiffusionTrainer.resume(start)
      : new DiffusionTrainer(createModel(start), { emaUpdateEvery: 2 });
  const story = { losses: [] as number[], checkpoint: start as Uint8Array };
  const onStep = async ({ step, loss }: { step: number; loss: number }): Promise<void> => {
    story.losses.push(loss);
    if (step === 5) story.checkpoint = await trainer.save();
  };
  const { config, conditionShapes: condition } = trainer.model;
  const tensors = tinyCondition(condition, 2);
  try {
    await trainer.fit(await tinyDataset(config.inputShape, condition), {
      steps: 10 - trainer.step,
      batchSize: 2,
      callbacks: [{ onStep }],
    });
    return {
      ...story,
      images: await drain(
        await trainer.model.generate({ nSamples: 2, steps: 3, guidance: 2, condition: tensors }),
      ),
    };
  } finally {
    tf.dispose(tensors as tf.TensorContainerObject);
    trainer.dispose();
    trainer.model.dispose();
  }
}

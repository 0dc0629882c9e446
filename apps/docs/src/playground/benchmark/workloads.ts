import { normalValues, randomKey } from '@langevin/backend';
import { fromTensors } from '@langevin/data';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { type Traffic, watchTraffic } from './traffic.js';

export interface Workload {
  name: string;
  task: 'train' | 'sample';
  batch: number;
  config: ConstructorParameters<typeof DDPMModel>[0] & { inputShape: number[] };
}

const QUICK_START = { inputShape: [28, 28, 1], numClasses: 10, backbone: { hiddenDims: [16, 32, 32] } };

/** The network of `google/ddpm-cifar10-32`, whose weights take 143 MB. */
const CIFAR = {
  inputShape: [32, 32, 3],
  backbone: {
    hiddenDims: [128, 256, 256, 256],
    numResBlocks: 2,
    attentionResolutions: [16],
    attentionHeadDim: null,
    downsamplePadding: 0,
  },
};

/** From the lightest to the heaviest. */
export const WORKLOADS: Workload[] = [
  { name: 'quick start, sampling 1', task: 'sample', batch: 1, config: QUICK_START },
  { name: 'quick start, training on 16', task: 'train', batch: 16, config: QUICK_START },
  { name: 'CIFAR UNet, sampling 1', task: 'sample', batch: 1, config: CIFAR },
  { name: 'CIFAR UNet, training on 8', task: 'train', batch: 8, config: CIFAR },
];

export interface Runner {
  /** Returns the images, or the last loss. */
  run(steps: number): Promise<ArrayLike<number>>;
  dispose(): void;
}

/** A new model with random weights, on the active backend. */
export async function prepare({ task, batch, config }: Workload): Promise<Runner> {
  const model = new DDPMModel(config);
  if (task === 'sample') {
    return {
      async run(steps) {
        const images = await model.generate({
          nSamples: batch,
          batchSize: batch,
          sampler: 'ddim',
          steps,
          seed: 0,
        });
        return images.data().finally(() => images.dispose());
      },
      dispose: () => model.dispose(),
    };
  }
  const shape = [batch, ...config.inputShape];
  const images = tf.tensor(normalValues(randomKey(0), tf.util.sizeFromShape(shape)).map(Math.tanh), shape);
  const labels = config.numClasses ? new Array<number>(batch).fill(0) : undefined;
  const data = await fromTensors(images, { labels }).finally(() => images.dispose());
  const trainer = new DiffusionTrainer(model, { emaUpdateEvery: 1, totalSteps: 1e6 });
  return {
    async run(steps) {
      let loss = Number.NaN;
      await trainer.fit(data, { steps, batchSize: batch, onProgress: (progress) => ({ loss } = progress) });
      return [loss];
    },
    dispose() {
      trainer.dispose();
      model.dispose();
    },
  };
}

const SETTLING_STEPS = 12;

/** The traffic of one step after the first few, without running it, and the buffers and shaders of all of them. */
export async function trafficOfStep(workload: Workload): Promise<Traffic> {
  let runner: Runner | undefined;
  const settle = async (): Promise<void> => {
    runner = await prepare(workload);
    for (let step = 0; step < SETTLING_STEPS; step++) await runner.run(1);
  };
  try {
    const { bufferBytes, productShaders } = await watchTraffic(settle, { dry: true });
    return { ...(await watchTraffic(() => runner?.run(1), { dry: true })), bufferBytes, productShaders };
  } finally {
    runner?.dispose();
  }
}

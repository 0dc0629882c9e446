// Times one workload in Langevin, in Node or in a browser.

import { type BackendCandidate, normalNoise, randomKey, splitKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { median } from './statistics.js';
import type { Workload } from './workloads.js';

export interface Job extends Workload {
  threads: number;
  seconds: number;
  /** In Node by default `cpu`. */
  engine?: 'cpu' | 'wasm' | 'native' | 'stock' | 'webgpu' | 'cuda';
  /** Where PyTorch computes. */
  device?: 'cpu' | 'cuda';
}

export async function secondsAStep(
  job: Job,
  backend: BackendCandidate = wasm({ threads: job.threads }),
): Promise<number> {
  const { task, batch, inputShape, numClasses, backbone, seconds } = job;
  await useBackend(backend);
  const model = new DDPMModel({ inputShape, numClasses, backbone });
  const rows = [...Array(batch).keys()];

  const enough = new AbortController();
  const { signal } = enough;
  const times = [performance.now()];
  const onProgress = (): void => {
    times.push(performance.now());
    // The time counts from the third step, since a GPU compiles its shaders in the first ones.
    if (times.length > 6 && performance.now() > times[3] + 1000 * seconds) enough.abort();
  };
  try {
    if (task === 'train') {
      const images = normalNoise(
        rows.map((row) => splitKey(randomKey(0), row)),
        inputShape,
      );
      const data = await fromTensors(tf.clipByValue(images, -1, 1), { labels: rows.map((row) => row % 10) });
      await new DiffusionTrainer(model).fit(data, { steps: 1e6, batchSize: batch, signal, onProgress });
    }
    while (!signal.aborted)
      await model.generate({
        nSamples: batch,
        batchSize: batch,
        sampler: 'ddim',
        steps: 1000,
        signal,
        onProgress,
      });
  } catch (error) {
    if (error !== signal.reason) throw error;
  }
  // The first half is warm-up.
  const durations = times.slice(1).map((time, index) => (time - times[index]) / 1000);
  return median(durations.slice(durations.length >> 1));
}

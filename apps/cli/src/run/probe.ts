// A loss that tells a good checkpoint from one that has blown up: that of the live weights on fixed samples.
import type { Dataset } from '@langevin/data';
import type { DiffusionTrainer } from '@langevin/training';
import type { Probe } from './stored.js';

const SAMPLES = 8;
/** One pass over a picture of 512×512 takes seconds on a CPU. */
const PIXELS_FOR_FEWER = 512 ** 2;
/** A loss of this many times the starting one shows a learning rate that is far too high. */
export const SPIKE = 100;

/** It holds its samples, so it works even when the data can no longer be read. */
export async function createProbe(
  trainer: DiffusionTrainer,
  dataset: Dataset,
): Promise<() => Promise<Probe>> {
  const size = dataset.captions && dataset.shape[0] * dataset.shape[1] >= PIXELS_FOR_FEWER ? 2 : SAMPLES;
  const indices = Array.from({ length: size }, (_, index) => Math.floor((index * dataset.size) / size));
  const held = await Promise.all(indices.map((index) => dataset.read([index])));
  const samples: Dataset = { ...dataset, size, read: async ([index]) => held[index] };
  return async () => ({
    step: trainer.step,
    loss: await trainer.validate(samples, { useEma: false, batchSize: 1 }),
    stage: trainer.stage,
  });
}

/** Whether the loss of `later` is over `factor` times that of `earlier`. Two stages have different losses. */
export const hasRisen = (earlier: Probe, later: Probe, factor: number): boolean =>
  earlier.stage === later.stage && later.loss > factor * earlier.loss;

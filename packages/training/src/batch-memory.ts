import { valueAndGradients } from '@langevin/backend/autodiff';
import { InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import type { GradientStep } from './gradient-step.js';
import { type Chunk, withChunk } from './objective.js';
import { shareOf } from './reducer.js';

const MAX_BATCH_VALUES = 2 ** 28;
const WASM_HEAP_BYTES = 2 ** 32;
/** A smaller pass runs out of memory as soon as it could be measured. */
const MEASURED_FROM = 256;

const heapInUse = (): number | undefined => (tf.memory() as { heapBytesInUse?: number }).heapBytesInUse;

/** What the heap holds between the forward and the backward pass, which is less than its peak. */
function heldBytes({ module, objective, options }: GradientStep, chunk: Chunk): number {
  let held = 0;
  const forward = (): tf.Tensor => {
    const loss = tf.tidy(() => objective(module.weights, chunk));
    held = heapInUse() ?? 0;
    return loss;
  };
  tf.dispose(valueAndGradients(forward, module.weights.tensors, { dtype: options.dtype }));
  return held;
}

/** Refuses a batch that cannot fit, before any of it is read. */
export async function expectRoomForBatch(
  gradientStep: GradientStep,
  dataset: Dataset,
  batchSize: number,
): Promise<void> {
  const { count } = shareOf(batchSize, gradientStep.options.reducer);
  const most = Math.floor(MAX_BATCH_VALUES / tf.util.sizeFromShape([...dataset.shape]));
  if (count > most)
    throw new InputError(
      `batchSize is ${batchSize}, but the limit is ${most} samples of ${dataset.shape.join('×')}.`,
    );
  const perPass = Math.ceil(count / (gradientStep.options.passes ?? 1));
  if (perPass < MEASURED_FROM || heapInUse() === undefined) return;

  const held: number[] = [];
  for (const size of [1, 9]) {
    const samples = await dataset.read(new Array<number>(size).fill(0));
    const place = { seed: 0, position: 0, offset: 0, batchSize, training: true };
    held.push(await withChunk(samples, dataset.shape, place, (chunk) => heldBytes(gradientStep, chunk)));
  }
  const limit = Math.floor(WASM_HEAP_BYTES / Math.max(1, (held[1] - held[0]) / 8));
  if (perPass > limit) {
    throw new InputError(
      `batchSize is ${batchSize}, but WebAssembly's 4 GB hold at most ${limit} samples of this model at a time. Try a smaller batch, or raise gradientAccumulationSteps.`,
    );
  }
}

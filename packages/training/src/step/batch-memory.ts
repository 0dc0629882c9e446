// How many samples one pass can take. Only WebAssembly's heap says how much room it has.
import { valueAndGradients } from '@langevin/backend/autodiff';
import { InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import { type Batch, sliceBatch, withBatch } from './batch.js';
import type { GradientStep } from './gradient-step.js';
import { shareOf } from './reducer.js';

/** What is read of a `Stage`. */
interface Workload {
  readonly step: GradientStep;
  /** The parts that were asked for. */
  readonly passes: number;
  loss(batch: Batch): tf.Tensor;
}

const MAX_BATCH_VALUES = 2 ** 28;
const WASM_HEAP_BYTES = 2 ** 32;
/** A pass over fewer values is taken to fit. */
const MEASURED_FROM = 2 ** 14;
/** A larger pass that does not fit is more likely a slip than a wish, so it is refused and not split. */
const MOST_SAMPLES_SPLIT = 4096;
/** The peak of a pass, with the gaps in the heap, over what is held between its two halves. */
const PEAK = 1.5;
/** The gradient in parts, whole and summed, and the EMA. */
const COPIES_OF_WEIGHTS = 5;
/** What is in use is rounded up to this, so that a resumed run splits its batches as the first part did. */
const GRAIN_BYTES = 2 ** 28;

const heapInUse = (): number | undefined => (tf.memory() as { heapBytesInUse?: number }).heapBytesInUse;

/** What the forward pass over the batch's first sample saves for the backward pass. */
function bytesOfSample(workload: Workload, batch: Batch): number {
  const before = heapInUse() ?? 0;
  let held = 0;
  const forward = (): tf.Tensor => {
    tf.tidy(() => workload.loss(sliceBatch(batch, 0, 1)).dispose());
    held = (heapInUse() ?? 0) - before;
    // Nothing leads to this, so no backward pass runs.
    return tf.scalar(0);
  };
  tf.dispose(valueAndGradients(forward, [], { dtype: workload.step.options.dtype }));
  return held;
}

function samplesThatFit(workload: Workload, batch: Batch): number {
  const taken = (heapInUse() ?? 0) + COPIES_OF_WEIGHTS * 4 * workload.step.size;
  const room = WASM_HEAP_BYTES - GRAIN_BYTES * Math.ceil(taken / GRAIN_BYTES);
  return Math.max(1, Math.floor(room / (PEAK * Math.max(1, bytesOfSample(workload, batch)))));
}

/** The parts to take a batch in: as many as were asked for, or more if those would not fit in memory. */
export function passesFor(workload: Workload, batch: Batch): number {
  const [{ passes }, { size, shape }] = [workload, batch.samples];
  if (shape[0] <= passes || size / passes < MEASURED_FROM || heapInUse() === undefined) return passes;
  return Math.max(passes, Math.ceil(shape[0] / samplesThatFit(workload, batch)));
}

/** Refuses a batch that is past the limits, before it is read. */
export async function expectRoomForBatch(
  workload: Workload,
  dataset: Dataset,
  batchSize: number,
): Promise<void> {
  const { count } = shareOf(batchSize, workload.step.options.reducer);
  const most = Math.floor(MAX_BATCH_VALUES / tf.util.sizeFromShape([...dataset.shape]));
  if (count > most)
    throw new InputError(
      `batchSize is ${batchSize}, but the limit is ${most} samples of ${dataset.shape.join('×')}.`,
    );
  const perPass = Math.ceil(count / workload.passes);
  if (perPass <= MOST_SAMPLES_SPLIT || heapInUse() === undefined) return;

  const place = { seed: 0, position: 0, offset: 0, batchSize, training: true };
  const limit = await withBatch(await dataset.read([0]), dataset.shape, place, (batch) =>
    samplesThatFit(workload, batch),
  );
  if (perPass > limit) {
    throw new InputError(
      `batchSize is ${batchSize}, but WebAssembly's 4 GB hold at most ${limit} samples of this model at a time. Try a smaller batch, or raise gradientAccumulationSteps.`,
    );
  }
}

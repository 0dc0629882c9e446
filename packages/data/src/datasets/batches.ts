// A dataset as tensors, for a training loop of one's own.
import { yieldToEventLoop } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type Augmentation, augmentSchema } from './augment.js';
import { type Dataset, type Samples, sizeOf } from './dataset.js';
import { ShuffledStream } from './stream.js';

export interface Batch {
  /** [n, ...shape]. Images are in [-1, 1]. */
  samples: tf.Tensor;
  /** The samples as the model encodes them, if the dataset has that ready. */
  latents?: tf.Tensor;
  labels?: number[];
  captions?: string[];
  /** Each tensor has a row for each sample. */
  condition?: Record<string, tf.Tensor>;
}

export interface BatchOptions {
  batchSize: number;
  /** With the trainer's seed, the samples come in the order of `fit`. By default 0. */
  seed?: number;
  augment?: Augmentation;
  /** Passes over the data, by default one. The last batch may be short. */
  epochs?: number;
  /** In place of `epochs`: this many full batches. */
  steps?: number;
  signal?: AbortSignal;
}

const schema = section({
  batchSize: fields.count,
  seed: fields.seed.default(0),
  augment: augmentSchema,
  epochs: fields.count.optional(),
  steps: fields.count.optional(),
  signal: fields.signal,
});

/** What a dataset of this `shape` has read, as tensors that the caller owns. */
export function toBatch(read: Samples, shape: readonly number[]): Batch {
  if (
    !(read?.values instanceof Float32Array) ||
    !Array.isArray(shape) ||
    read.values.length % sizeOf(shape) !== 0
  )
    throw new InputError("toBatch takes what a dataset has read, and the dataset's shape.");
  const { values, latents, labels, captions, condition } = read;
  const tensors = tf.tidy(() => ({
    samples: tf.tensor(values, [values.length / sizeOf(shape), ...shape]),
    ...(latents && { latents: tf.tensor(latents.values, latents.shape) }),
    ...(condition && {
      condition: Object.fromEntries(
        Object.entries(condition).map(([name, part]) => [name, tf.tensor(part.values, part.shape)]),
      ),
    }),
  }));
  return { ...tensors, labels, captions };
}

/** The dataset in batches, shuffled anew each epoch. A batch's tensors are disposed of when the loop moves on. */
export function batches(dataset: Dataset, options: BatchOptions): AsyncGenerator<Batch, void> {
  const { batchSize, seed, augment, epochs, steps, signal } = parseOptions(schema, options);
  if (epochs && steps) throw new InputError('Give either epochs or steps, not both.');
  const stream = new ShuffledStream(dataset, { seed, augment });
  const end = steps ? steps * batchSize : (epochs ?? 1) * dataset.size;
  // The options are checked by the call, and not by the first turn of the loop.
  return (async function* () {
    for (let position = 0; position < end; position += batchSize) {
      await yieldToEventLoop(signal);
      const batch = toBatch(await stream.read(position, Math.min(batchSize, end - position)), dataset.shape);
      try {
        yield batch;
      } finally {
        tf.dispose([batch.samples, batch.latents, batch.condition]);
      }
    }
  })();
}

import { expectShape } from '@langevin/backend';
import { conditionShapesOf, InputError, parseOptions } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { expectNumberTensor } from '../arguments.js';
import { type Dataset, fingerprintOf, sizeOf } from './dataset.js';

const schema = z.record(z.string(), z.instanceof(tf.Tensor, { error: 'expected a tensor.' }).optional());

/** An image with a value beyond this was never scaled to [-1, 1]. */
export const FAR_OUT_OF_RANGE = 10;

/** Under any name: images [n, height, width, channels], vectors [n, length] or sequences [n, tokens, width]. */
export type TensorCondition = Readonly<Record<string, tf.Tensor | undefined>>;

/** These three names say their kind. Under any other, the tensor's rank does. */
const RANKS = new Map(Object.entries({ vector: 2, sequence: 3, image: 4 }));

/** The name of the sequence that `tensor` masks: `mask` goes with `sequence`, and `textMask` with `text`. */
function maskedBy(name: string, tensor: tf.Tensor): string | undefined {
  if (tensor.rank === 4) return undefined;
  return name === 'mask' ? 'sequence' : /^(.+)Mask$/.exec(name)?.[1];
}

function checkShape(name: string, tensor: tf.Tensor, all: TensorCondition, size: number): void {
  const [what, masked] = [`condition.${name}`, maskedBy(name, tensor)];
  expectNumberTensor(what, tensor);
  if (masked && all[masked]?.rank !== 3) throw new InputError(`${what} has no sequence to mask.`);
  const rank = RANKS.get(name) ?? Math.max(2, Math.min(4, tensor.rank));
  if (masked) expectShape(what, tensor, [size, all[masked]?.shape[1] ?? null], tensor.dtype as 'float32');
  else expectShape(what, tensor, [size, ...Array(rank - 1).fill(null)]);
}

/** The dataset with a copy of one row of each tensor for each sample. */
export async function withTensorCondition(dataset: Dataset, given: TensorCondition): Promise<Dataset> {
  if (given instanceof tf.Tensor)
    throw new InputError('condition is a tensor: name its kind, as in { image: tensor }.');
  parseOptions(schema, given, 'condition');
  let held: { name: string; values: Float32Array; shape: number[] }[] = [];
  // The order enters the fingerprint, so it must not be the caller's.
  for (const name of new Set(['image', 'vector', 'sequence', 'mask', ...Object.keys(given).sort()])) {
    const tensor = given[name];
    if (!tensor) continue;
    checkShape(name, tensor, given, dataset.size);
    const [values, shape] = [Float32Array.from(await tensor.data()), tensor.shape.slice(1)];
    if (!values.every(Number.isFinite)) throw new InputError(`condition.${name} is not all finite.`);
    if (tensor.rank === 4 && values.some((value) => Math.abs(value) > FAR_OUT_OF_RANGE))
      throw new InputError(
        `condition.${name} must be in [-1, 1]. For values from 0 to 255, use x / 127.5 - 1.`,
      );
    held.push({ name, values, shape });
  }
  if (held.length === 0) return dataset;
  return {
    ...dataset,
    condition: conditionShapesOf(Object.fromEntries(held.map(({ name, shape }) => [name, shape]))),
    fingerprint: fingerprintOf(dataset.fingerprint, ...held.map(({ values }) => values)),
    async read(indices) {
      const samples = await dataset.read(indices);
      const parts = held.map(({ name, values, shape }) => {
        const length = sizeOf(shape);
        const rows = new Float32Array(indices.length * length);
        for (const [row, index] of indices.entries())
          rows.set(values.subarray(index * length, (index + 1) * length), row * length);
        return [name, { values: rows, shape: [indices.length, ...shape] }];
      });
      return { ...samples, condition: Object.fromEntries(parts) };
    },
    dispose() {
      held = [];
      dataset.dispose();
    },
  };
}

import { expectShape } from '@langevin/backend';
import { InputError, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { expectNumberTensor } from './arguments.js';
import { type Dataset, fingerprintOf, sizeOf } from './dataset.js';

const tensor = z.instanceof(tf.Tensor).optional();
const schema = section({ image: tensor, vector: tensor, sequence: tensor, mask: tensor });

/** An image with a value beyond this was never scaled to [-1, 1]. */
export const FAR_OUT_OF_RANGE = 10;

export type TensorCondition = z.input<typeof schema>;

/** The dataset with a copy of one row of each tensor for each sample. */
export async function withTensorCondition(dataset: Dataset, given: TensorCondition): Promise<Dataset> {
  if (given instanceof tf.Tensor)
    throw new InputError('condition is a tensor: name its kind, as in { image: tensor }.');
  const { image, vector, sequence, mask } = parseOptions(schema, given, 'condition');
  const { size } = dataset;
  expectShape('condition.image', image, [size, null, null, null]);
  expectShape('condition.vector', vector, [size, null]);
  expectShape('condition.sequence', sequence, [size, null, null]);
  if (mask && !sequence) throw new InputError('condition.mask has no sequence to mask.');
  expectShape('condition.mask', mask, [size, sequence?.shape[1] ?? null], mask?.dtype as 'float32');

  let held: { name: string; values: Float32Array; shape: number[] }[] = [];
  for (const [name, each] of Object.entries({ image, vector, sequence, mask })) {
    if (!each) continue;
    expectNumberTensor(`condition.${name}`, each);
    const values = Float32Array.from(await each.data());
    if (!values.every(Number.isFinite)) throw new InputError(`condition.${name} is not all finite.`);
    if (name === 'image' && values.some((value) => Math.abs(value) > FAR_OUT_OF_RANGE))
      throw new InputError(
        'condition.image must be in [-1, 1]. For values from 0 to 255, use x / 127.5 - 1.',
      );
    held.push({ name, values, shape: each.shape.slice(1) });
  }
  if (held.length === 0) return dataset;
  return {
    ...dataset,
    condition: {
      ...(image && { image: image.shape.slice(1) }),
      ...(vector && { vector: vector.shape[1] }),
      ...(sequence && { sequence: sequence.shape[2] }),
    },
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

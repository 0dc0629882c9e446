import { type Samples, toPictures, withChannels } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import { type Plane, resized, stacked, valuesOf } from '../editing/canvas.js';

/** Image 0 of each batch, then image 1 of each, and so on. A smaller one is enlarged with its pixels left visible. */
export async function sideBySide(batches: readonly tf.Tensor[]): Promise<tf.Tensor> {
  const [count, height, width, channels] = [0, 1, 2, 3].map((axis) =>
    Math.max(...batches.map(({ shape }) => shape[axis] as number)),
  );
  const pictures = await Promise.all(batches.map(toPictures));
  const planes: Plane[] = [];
  for (let index = 0; index < count; index++)
    for (const batch of pictures) {
      const enlarged = await resized(batch[index], { height, width }, { kernel: 'nearest', fit: 'fill' });
      planes.push({ height, width, values: valuesOf(withChannels(enlarged, channels)) });
    }
  return stacked(planes);
}

/** The conditions that are pictures, in the order of their names. */
export function conditionImages({ condition = {} }: Samples): Record<string, tf.Tensor> {
  const names = Object.keys(condition).filter((name) => condition[name].shape.length === 4);
  return Object.fromEntries(
    names.sort().map((name) => [name, tf.tensor(condition[name].values, condition[name].shape)]),
  );
}

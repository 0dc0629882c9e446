import { type Samples, toPictures, withChannels } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';

/** Image 0 of each batch, then image 1 of each, and so on. A smaller one is enlarged with its pixels left visible. */
export async function sideBySide(batches: readonly tf.Tensor[]): Promise<tf.Tensor> {
  const [count, height, width, channels] = [0, 1, 2, 3].map((axis) =>
    Math.max(...batches.map(({ shape }) => shape[axis] as number)),
  );
  const pictures = await Promise.all(batches.map(toPictures));
  const values = new Float32Array(count * batches.length * height * width * channels);
  let at = 0;
  for (let index = 0; index < count; index++) {
    for (const batch of pictures) {
      const { data, ...own } = withChannels(batch[index], channels);
      for (let row = 0; row < height; row++) {
        const line = Math.floor((row * own.height) / height) * own.width;
        for (let column = 0; column < width; column++) {
          const from = (line + Math.floor((column * own.width) / width)) * channels;
          for (let channel = 0; channel < channels; channel++)
            values[at++] = data[from + channel] / 127.5 - 1;
        }
      }
    }
  }
  return tf.tensor(values, [count * batches.length, height, width, channels]);
}

/** The conditions that are pictures, by name. */
export function conditionImages({ condition = {} }: Samples): Record<string, tf.Tensor> {
  const pictures = Object.entries(condition).filter(([, { shape }]) => shape.length === 4);
  return Object.fromEntries(pictures.map(([name, { values, shape }]) => [name, tf.tensor(values, shape)]));
}

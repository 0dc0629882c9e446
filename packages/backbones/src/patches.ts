// An image as a grid of patches, each with all of its pixels as channels. A sequence is an image of one row.
import * as tf from '@tensorflow/tfjs-core';

/** The sides of the grid that covers `sides`. */
export const gridOver = (sides: readonly number[], patchSize: number): number[] =>
  sides.map((side) => Math.ceil(side / patchSize));

/** A side that the patches do not divide is filled up with zeros. */
export function toPatches(x: tf.Tensor, patchSize: number): tf.Tensor {
  const [batch, ...sides] = x.shape.slice(0, -1);
  const grid = gridOver(sides, patchSize);
  return tf.tidy(() => {
    const filled = grid.reduce((h, count, axis) => {
      const missing = count * patchSize - sides[axis];
      return missing > 0 ? tf.concat([h, tf.zeros(h.shape.with(axis + 1, missing))], axis + 1) : h;
    }, x);
    if (grid.length === 1) return tf.reshape(filled, [batch, grid[0], -1]);
    const bands = tf.reshape(filled, [batch * grid[0], patchSize, grid[1], -1]);
    return tf.reshape(tf.transpose(bands, [0, 2, 1, 3]), [batch, ...grid, -1]);
  });
}

/** The way back from `toPatches`, to the given sides. */
export function fromPatches(patches: tf.Tensor, patchSize: number, sides: readonly number[]): tf.Tensor {
  const batch = patches.shape[0];
  const grid = gridOver(sides, patchSize);
  return tf.tidy(() => {
    const bands =
      grid.length === 1
        ? patches
        : tf.transpose(tf.reshape(patches, [batch * grid[0], grid[1], patchSize, -1]), [0, 2, 1, 3]);
    const filled = tf.reshape(bands, [batch, ...grid.map((count) => count * patchSize), -1]);
    return sides.every((side) => side % patchSize === 0) ? filled : tf.slice(filled, 0, [batch, ...sides]);
  });
}

import { imageGrid, type Picture } from '@langevin/data';
import type { Tensor } from '@tensorflow/tfjs-core';

const SIDE = 112;

/** Points in [-1, 1]², with y upward. */
async function scatter(points: Tensor): Promise<Picture> {
  const data = new Uint8Array(SIDE * SIDE);
  for (const [x, y] of (await points.array()) as number[][]) {
    const [column, row] = [x, -y].map((value) => Math.floor(((value + 1) / 2) * SIDE));
    if (Math.min(row, column) >= 0 && Math.max(row, column) < SIDE) data[row * SIDE + column] = 255;
  }
  return { data, height: SIDE, width: SIDE, channels: 1 };
}

/** Images as a grid, or [n, 2] as a scatter plot. */
export function pictureOf(samples: Tensor, columns = Math.min(10, samples.shape[0])): Promise<Picture> {
  return samples.rank === 2 && samples.shape[1] === 2 ? scatter(samples) : imageGrid(samples, { columns });
}

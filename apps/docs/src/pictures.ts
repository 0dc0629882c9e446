import { imageGrid, type Picture } from '@langevin/data';
import type { Tensor } from '@tensorflow/tfjs-core';
import { isPoint, scatterPlot } from '../../cli/dist/scatter-plot.js';

const PLOT_SIDE = 224;

/** Images as a grid, or [n, 2] as a scatter plot. */
export function pictureOf(samples: Tensor): Promise<Picture> {
  const [count, ...shape] = samples.shape;
  return isPoint(shape)
    ? scatterPlot(samples, PLOT_SIDE)
    : imageGrid(samples, { columns: Math.min(10, count) });
}

// The site draws with this file too, so that a model looks the same there. It must need nothing of Node.
import type { Picture } from '@langevin/data';
import type { Tensor } from '@tensorflow/tfjs-core';

/** Enough to show a shape. */
export const POINTS_IN_A_PLOT = 1000;

const [PAPER, RULE, INK] = [255, 208, 0];
const MARGIN = 1.05;

/** Whether one sample of this shape is a point in the plane. */
export const isPoint = (shape: readonly number[]): boolean => shape.length === 1 && shape[0] === 2;

/** Points [n, 2] with y upward. A grey square marks [-1, 1]², and the view widens until it holds every point. */
export async function scatterPlot(points: Tensor, side = 512): Promise<Picture> {
  const values = await points.data<'float32'>();
  const reach = MARGIN * values.filter(Number.isFinite).reduce((most, at) => Math.max(most, Math.abs(at)), 1);
  const pixelAt = (at: number): number => Math.floor(((at / reach + 1) / 2) * side);
  const data = new Uint8Array(side * side).fill(PAPER);
  const fill = (left: number, top: number, size: number, shade: number): void => {
    for (let row = top; row < top + size; row++)
      data.fill(shade, row * side + left, row * side + left + size);
  };
  const [low, high] = [pixelAt(-1), pixelAt(1)];
  fill(low, low, high - low + 1, RULE);
  fill(low + 1, low + 1, high - low - 1, PAPER);
  const dot = Math.ceil(side / 200);
  for (let index = 0; index < values.length; index += 2) {
    const [left, top] = [values[index], -values[index + 1]].map((at) => pixelAt(at) - (dot >> 1));
    if (Number.isFinite(left + top)) fill(left, top, dot, INK);
  }
  return { data, height: side, width: side, channels: 1 };
}

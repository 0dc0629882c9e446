import type { OpCall } from '../op-call.js';
import { stridesOf } from './axes.js';

/** The strides of `shape` when it is stretched to `rank` axes: 0 where it repeats. */
export function broadcastStrides(shape: readonly number[], rank: number): number[] {
  const strides = stridesOf(shape).map((stride, axis) => (shape[axis] === 1 ? 0 : stride));
  return [...new Array<number>(rank - shape.length).fill(0), ...strides];
}

/** A `View` of assembly/view.ts. Axes that follow each other evenly are merged, so that rows are long. */
export function viewOf(call: OpCall, shape: readonly number[], strides: readonly number[]): number {
  const axes: [size: number, stride: number][] = [];
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    if (shape[axis] === 1) continue;
    const inner = axes.at(-1);
    if (inner && inner[0] * inner[1] === strides[axis]) inner[0] *= shape[axis];
    else axes.push([shape[axis], strides[axis]]);
  }
  while (axes.length < 2) axes.push([1, 0]);
  return call.integers([axes.length, ...axes.flat()]);
}

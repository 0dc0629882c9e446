// Rearranging: each entry of a result is one entry of `x`, wherever that lies and however it is stored.
import * as tf from '@tensorflow/tfjs-core';
import { FLOPS_PER_ENTRY } from './launcher.js';
import { ENTRYWISE } from './reach.js';
import { granuleOf, type Operand, type Windows, type Work } from './windows.js';

/** `code` is WGSL that sets `at`, the index in `x`, from `i`, the index in the result. */
export type Picking = Pick<Work, 'sizes' | 'tables'> & { code: string };

/** The result's axes have these sizes, and a step along one is a step of its stride in `x`. */
export function strided(shape: readonly number[], strides: readonly number[], offset = 0): Picking {
  const sizes = shape.flatMap((size, axis) => [
    [`size${axis}`, size],
    [`stride${axis}`, strides[axis]],
  ]);
  const steps = shape.map(
    (_, axis) => `at += rest % p.size${axis} * p.stride${axis}; rest /= p.size${axis};`,
  );
  return {
    sizes: { ...Object.fromEntries(sizes), offset },
    code: `var rest = i; var at = p.offset; ${steps.reverse().join(' ')}`,
  };
}

/** One pass over the result for each buffer of `x`. */
export function pick(windows: Windows, x: Operand, y: Operand, { code, sizes, tables }: Picking): void {
  const count = tf.util.sizeFromShape([...y.shape]);
  const { entries, words } = granuleOf(x.format);
  let next = 0;
  for (const span of x.spans) {
    const [low, high] = [next, next + (span.count / words) * entries];
    windows.eachIndex(
      count,
      {
        inputs: { x },
        outputs: { y },
        reach: { x: () => [low, high], y: ENTRYWISE },
        sizes: { ...sizes, low, high },
        tables,
        flops: FLOPS_PER_ENTRY * count,
      },
      `${code} if (at >= p.low && at < p.high) { y[i] = x(at); }`,
    );
    next = high;
  }
}

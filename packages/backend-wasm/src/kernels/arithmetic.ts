import { combineKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import type { Call } from '../call.js';
import { implement, implementStock } from '../implement.js';
import { planWalk, sizeOf, stridesOf } from './axes.js';
import { overEntries } from './work.js';

/** In step with assembly/kernels/arithmetic.ts. */
const OPERATOR_CODES = { Add: 0, Sub: 1, Multiply: 2, RealDiv: 3 };

/** The strides of `shape` when it is stretched to `rank` axes: 0 where it repeats. */
function broadcastStrides(shape: number[], rank: number): number[] {
  const strides = stridesOf(shape).map((stride, axis) => (shape[axis] === 1 ? 0 : stride));
  return [...new Array<number>(rank - shape.length).fill(0), ...strides];
}

function arithmetic(call: Call, a: tf.Tensor, b: tf.Tensor, operator: number): tf.TensorInfo | undefined {
  if (a.dtype !== 'float32' || b.dtype !== 'float32') return undefined;
  const shape = tf.backend_util.assertAndGetBroadcastShape(a.shape, b.shape);
  const y = call.output(shape);
  const { sizes, strides, count, steps } = planWalk(
    shape,
    [a, b].map((operand) => broadcastStrides(operand.shape, shape.length)),
  );
  call.run(
    'arithmetic',
    overEntries(sizeOf(shape)),
    call.address(y),
    call.address(a),
    call.address(b),
    operator,
    sizes.length,
    call.integers(sizes),
    call.integers(strides[0]),
    call.integers(strides[1]),
    count,
    steps[0],
    steps[1],
  );
  return y;
}

export const arithmeticKernels: tf.KernelConfig[] = [
  ...Object.entries(OPERATOR_CODES).map(([name, operator]) =>
    implementStock<Record<'a' | 'b', tf.Tensor>>(name, (call, { a, b }) => arithmetic(call, a, b, operator)),
  ),
  implement(combineKernel, (call, inputs, { coefficients }) => {
    const { shape, size } = inputs[0];
    const samples = coefficients.every((factor) => typeof factor === 'number') ? 1 : shape[0];
    const factors = coefficients.flatMap((factor) =>
      typeof factor === 'number' ? new Array<number>(samples).fill(factor) : factor,
    );
    const addresses = coefficients.map((_, term) => call.address(inputs[term]));
    const y = call.output(shape);
    call.run(
      'combine',
      overEntries(size),
      call.address(y),
      call.integers(addresses),
      call.floats(factors),
      addresses.length,
      samples,
      size / samples,
    );
    return y;
  }),
];

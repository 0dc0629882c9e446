// tfjs's elementwise ops, as assembly/operators.ts lists them.
import * as tf from '@tensorflow/tfjs-core';
import { OPERATORS } from '../generated/operators.js';
import { implementStock } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { sizeOf } from './axes.js';
import { overEntries } from './tasks.js';
import { broadcastStrides, viewOf } from './view.js';

type Operand = tf.TensorInfo | number;

const CODES = new Map(OPERATORS.map(({ name }, code) => [name, code]));

/** An operand's address, and its view if it must be broadcast to `shape`. */
function locate(
  call: OpCall,
  operand: Operand | undefined,
  shape: number[],
): [address: number, view: number] {
  if (operand === undefined) return [0, 0];
  const [address, own] =
    typeof operand === 'number' ? [call.floats([operand]), []] : [call.address(operand), operand.shape];
  if (sizeOf(own) === sizeOf(shape)) return [address, 0];
  return [address, viewOf(call, shape, broadcastStrides(own, shape.length))];
}

/** Writes an operator's result to y, which may be one of the operands. */
export function operate(call: OpCall, operator: string, y: tf.TensorInfo, [a, b, c]: Operand[]): void {
  call.run(
    'elementwise',
    overEntries(sizeOf(y.shape)),
    call.address(y),
    CODES.get(operator) as number,
    ...locate(call, a, y.shape),
    ...locate(call, b, y.shape),
    ...locate(call, c, y.shape),
  );
}

const operatorKernels: tf.KernelConfig[] = OPERATORS.map(({ name, operands, dtype }) =>
  implementStock<Record<string, tf.Tensor>, Record<string, number>>(name, (call, inputs, attributes) => {
    let shape: number[] = [];
    const values: Operand[] = [];
    for (const [operand, expected] of Object.entries(operands)) {
      const input = inputs[operand];
      if (input && input.dtype !== expected) return undefined;
      if (input) shape = tf.backend_util.assertAndGetBroadcastShape(shape, input.shape);
      values.push(input ?? attributes[operand]);
    }
    const y = call.output(shape, dtype);
    operate(call, name, y, values);
    return y;
  }),
);

const addN = implementStock<tf.Tensor[]>(tf.AddN, (call, [first, ...rest]) => {
  if (first.dtype !== 'float32') return undefined;
  const y = call.output(first.shape);
  operate(call, tf.Add, y, [first, rest[0] ?? 0]);
  for (const term of rest.slice(1)) operate(call, tf.Add, y, [y, term]);
  return y;
});

export const elementwiseKernels: tf.KernelConfig[] = [...operatorKernels, addN];

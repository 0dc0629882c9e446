import type * as tf from '@tensorflow/tfjs-core';
import type { OpCall } from '../op-call.js';
import { lastAxis } from './axes.js';

export type Addends = Partial<Record<'bias' | 'residual', tf.TensorInfo>>;

/** The first arguments of a product that writes the columns of y from `first` on. */
export function columnsOf(
  call: OpCall,
  y: tf.TensorInfo,
  { bias, residual }: Addends,
  first: number,
): [y: number, stride: number, bias: number, residual: number] {
  const from = (tensor: tf.TensorInfo | undefined): number => (tensor ? call.address(tensor) + 4 * first : 0);
  return [from(y), lastAxis(y), from(bias), from(residual)];
}

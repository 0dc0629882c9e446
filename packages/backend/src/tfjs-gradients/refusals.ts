// Uses of tfjs's ops that no gradient can mend: the value itself is wrong, or the tape lacks what is needed.
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Tensors } from '../tape.js';
import { usesCpuKernels } from './correction.js';
import { parseEquation } from './einsum.js';

/** The reason, if there is one. */
type Refusal = (inputs: Record<string, tf.Tensor>, attributes: never) => string | false | undefined;

/** TensorFlow's own kernels share no code with those of the other backends. */
const usesTensorFlow = (): boolean => tf.getBackend() === 'tensorflow';

/** tfjs's kernels broadcast by repeating the whole operand, which is right along leading axes only. */
function repeatsWhole(shape: number[], full: number[]): boolean {
  const first = shape.findIndex((size) => size !== 1);
  return first < 0 || tf.util.arraysEqual(shape.slice(first), full.slice(first - shape.length));
}

const matMul: Refusal = ({ a, b }) => {
  const batches = [a.shape.slice(0, -2), b.shape.slice(0, -2)];
  const full = tf.backend_util.assertAndGetBroadcastShape(batches[0], batches[1]);
  return (
    !usesTensorFlow() &&
    !batches.every((batch) => repeatsWhole(batch, full)) &&
    `matMul gives wrong values for [${a.shape}] and [${b.shape}]. Give both the same batch axes with tf.broadcastTo.`
  );
};

const batchNorm: Refusal = ({ x, mean, variance, scale, offset }) => {
  if (!scale) return 'batchNorm has no gradient without a scale. Give it a scale of ones.';
  const awkward = [mean, variance, scale, offset].find((each) => each && !repeatsWhole(each.shape, x.shape));
  return (
    usesCpuKernels() &&
    awkward &&
    `batchNorm gives wrong values for statistics of shape [${awkward.shape}]. Use tf.sub, tf.mul and tf.rsqrt.`
  );
};

const fusedConv2d: Refusal = ({ x, filter }, { strides, pad, dimRoundingMode }: tf.FusedConv2DAttrs) => {
  const shapes = [x.shape, filter.shape] as tf.Tensor4D['shape'][];
  const sizeWith = (mode?: typeof dimRoundingMode): string =>
    String(tf.backend_util.computeConv2DInfo(shapes[0], shapes[1], strides, 1, pad, mode).outShape);
  return (
    dimRoundingMode &&
    sizeWith(dimRoundingMode) !== sizeWith() &&
    `fused.conv2d has a wrong gradient with dimRoundingMode "${dimRoundingMode}". Use tf.conv2d.`
  );
};

/** The kernel loses track of its axes if it sums one before it has multiplied the operands. */
const einsum: Refusal = (_, { equation }: tf.EinsumAttrs) => {
  const { terms, result } = parseEquation(equation);
  const summed = [...terms.join('')].find((label) => !result.includes(label));
  return (
    !usesTensorFlow() &&
    summed !== undefined &&
    terms.some((term) => term !== '' && !term.includes(summed)) &&
    `einsum gives wrong values for "${equation}". Sum over "${summed}" first, with tf.sum.`
  );
};

const cumsum: Refusal = (_, { axis }: tf.CumsumAttrs) =>
  !usesTensorFlow() && axis < 0 && `cumsum cannot take the axis ${axis}. Count it from the first.`;

const complexArithmetic =
  (op: string): Refusal =>
  ({ a, b }) => {
    if ((a.dtype !== 'complex64' && b.dtype !== 'complex64') || a.size === b.size || !usesCpuKernels())
      return false;
    const full = tf.backend_util.assertAndGetBroadcastShape(a.shape, b.shape);
    return (
      [a, b].every(({ shape }) => tf.backend_util.getBroadcastDims(shape, full).length === 0) &&
      `${op} gives NaN for complex [${a.shape}] and [${b.shape}]. Give both the same rank with tf.reshape.`
    );
  };

const REFUSALS: Record<string, Refusal | undefined> = {
  [tf.Add]: complexArithmetic('add'),
  [tf.Sub]: complexArithmetic('sub'),
  [tf.Multiply]: complexArithmetic('mul'),
  [tf.Cumsum]: cumsum,
  [tf.Einsum]: einsum,
  [tf.BatchMatMul]: matMul,
  [tf._FusedMatMul]: matMul,
  [tf.FusedBatchNorm]: batchNorm,
  [tf.FusedConv2D]: fusedConv2d,
};

export function refuseWrongKernel(kernelName: string, inputs: Tensors, attributes: unknown): void {
  const reason = REFUSALS[kernelName]?.(inputs as Record<string, tf.Tensor>, attributes as never);
  if (reason) throw new InputError(`tfjs's ${reason}`);
}

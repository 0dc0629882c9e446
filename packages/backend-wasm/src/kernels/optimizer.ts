import {
  adamKernel,
  clipNormKernel,
  flattenKernel,
  orthogonalizeKernel,
  unflattenKernel,
} from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { sizeOf } from './axes.js';
import { overEntries, PACKING_BYTES } from './tasks.js';

export const optimizerKernels: tf.KernelConfig[] = [
  implement(flattenKernel, (call, inputs) => {
    const tensors = Object.values(inputs);
    const offsets = [0];
    let size = 0;
    for (const tensor of tensors) {
      size += tensor.size;
      offsets.push(size);
    }
    const y = call.output([size]);
    const addresses = call.integers(tensors.map((tensor) => call.address(tensor)));
    call.run('flatten', overEntries(size), call.address(y), addresses, call.integers(offsets));
    return y;
  }),
  implement(unflattenKernel, (call, { flat }, { shapes }) => {
    let offset = 0;
    const views = shapes.map((shape) => {
      const view = call.own(call.backend.view(flat, offset, shape as number[]));
      offset += sizeOf(shape);
      return view;
    });
    if (offset !== flat.size)
      throw new InputError(`Shapes with ${offset} entries cannot be cut from a vector of ${flat.size}.`);
    return views;
  }),
  implement(clipNormKernel, (call, { x, sumOfSquares }, { limit }) => {
    const y = call.output(x.shape);
    call.run(
      'clipNorm',
      overEntries(x.size),
      call.address(y),
      call.address(x),
      call.address(sumOfSquares),
      limit,
    );
    return y;
  }),
  implement(orthogonalizeKernel, (call, { x, rest }, { matrices }) => {
    if (matrices.some(({ offset, rows, columns }) => offset + rows * columns > Math.min(x.size, rest.size)))
      throw new InputError(`A matrix to orthogonalize lies outside the vector of ${x.size}.`);
    const y = call.output(rest.shape);
    call.run(
      'flatten',
      overEntries(rest.size),
      call.address(y),
      call.integers([call.address(rest)]),
      call.integers([0, rest.size]),
    );
    const sideOf = ({ rows, columns }: (typeof matrices)[number]): number => Math.min(rows, columns);
    // The largest go first, so that the threads end together.
    const parts = matrices.toSorted(
      (a, b) => sideOf(b) - sideOf(a) || b.rows * b.columns - a.rows * a.columns,
    );
    const scratchBytes = PACKING_BYTES + 16 * (Math.max(0, ...parts.map(sideOf)) ** 2 + 32);
    call.run(
      'orthogonalize',
      { items: parts.length, grain: 1, scratchBytes },
      call.address(y),
      call.address(x),
      call.integers(parts.flatMap(({ offset, rows, columns }) => [offset, rows, columns])),
      call.floats(parts.map(({ scale }) => scale)),
    );
    return y;
  }),
  implement(
    adamKernel,
    (
      call,
      { gradient, first, second, weights },
      { learningRate, beta1, beta2, epsilon, weightDecay, step },
    ) => {
      if ([first, second, weights].some(({ size }) => size !== gradient.size)) {
        throw new InputError(
          `Adam's moments and weights must each have the gradient's ${gradient.size} entries.`,
        );
      }
      const [update, nextFirst, nextSecond] = [weights, first, second].map(({ shape }) => call.output(shape));
      call.run(
        'adam',
        overEntries(gradient.size),
        call.address(update),
        call.address(nextFirst),
        call.address(nextSecond),
        call.address(gradient),
        call.address(first),
        call.address(second),
        call.address(weights),
        learningRate,
        beta1,
        beta2,
        1 / (1 - beta1 ** step),
        1 / (1 - beta2 ** step),
        epsilon,
        weightDecay,
      );
      return [update, nextFirst, nextSecond];
    },
  ),
];

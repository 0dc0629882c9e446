import { adamKernel, clipNormKernel, flattenKernel, unflattenKernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { sizeOf } from './axes.js';
import { overEntries } from './work.js';

export const flatKernels: tf.KernelConfig[] = [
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

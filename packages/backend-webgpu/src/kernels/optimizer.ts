import { adamKernel, clipNormKernel, sumOfSquaresKernel } from '@langevin/backend/kernels';
import { sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { byPages } from '../pages.js';
import { sumAll } from '../wgsl/column-sums.js';

const entrywiseKernels = [
  implement(clipNormKernel, (call, inputs, { limit }) =>
    call.map(
      inputs.x.shape,
      { inputs, numbers: { limit } },
      'y[i] = x(i) * (p.limit / max(sqrt(sumOfSquares(0)), p.limit));',
    ),
  ),

  implement(adamKernel, (call, inputs, { learningRate, beta1, beta2, epsilon, weightDecay, step }) => {
    const [update, nextFirst, nextSecond] = Array.from({ length: 3 }, () =>
      call.allocate(inputs.gradient.shape),
    );
    // Differences from 1 are taken here, in float64.
    const numbers = {
      learningRate,
      beta1,
      beta2,
      epsilon,
      weightDecay,
      rest1: 1 - beta1,
      rest2: 1 - beta2,
      correction1: 1 - beta1 ** step,
      correction2: 1 - beta2 ** step,
    };
    call.eachIndex(
      sizeOf(inputs.gradient),
      { inputs, outputs: { update, nextFirst, nextSecond }, numbers },
      /* wgsl */ `
      let g = gradient(i);
      let m = p.beta1 * first(i) + p.rest1 * g;
      let v = p.beta2 * second(i) + p.rest2 * g * g;
      let direction = m / p.correction1 / (sqrt(v / p.correction2) + p.epsilon);
      update[i] = -p.learningRate * (direction + p.weightDecay * weights(i));
      nextFirst[i] = m;
      nextSecond[i] = v;`,
    );
    return [update, nextFirst, nextSecond];
  }),
];

export const optimizerKernels = [
  ...entrywiseKernels.map(byPages),
  implement(sumOfSquaresKernel, (call, inputs) => {
    const sums = call.pagesOf(inputs.x).map((x) => sumAll(call, sizeOf(x), { inputs: { x } }, 'x(i) * x(i)'));
    return sums.length === 1
      ? sums[0]
      : sumAll(call, sums.length, { inputs: { x: call.join(sums) } }, 'x(i)');
  }),
];

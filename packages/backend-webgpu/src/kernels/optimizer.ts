import { adamKernel, clipNormKernel, sumOfSquaresKernel } from '@langevin/backend/kernels';
import { sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { reaching } from '../reach.js';
import { sumAll } from '../wgsl/column-sums.js';

export const optimizerKernels = [
  implement(clipNormKernel, (call, inputs, { limit }) =>
    call.map(
      inputs.x.shape,
      { inputs, reach: reaching(['x']), numbers: { limit } },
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
    const outputs = { update, nextFirst, nextSecond };
    call.eachIndex(
      sizeOf(inputs.gradient),
      { inputs, outputs, reach: reaching(Object.keys({ ...inputs, ...outputs })), numbers },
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

  implement(sumOfSquaresKernel, (call, inputs) =>
    sumAll(call, inputs.x.size, { inputs, reach: reaching(['x']) }, 'x(i) * x(i)'),
  ),
];

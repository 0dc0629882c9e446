import type { LossType } from '@langevin/backend';
import { lossGradientKernel, lossKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { sumParts } from './sum.js';
import { overRows } from './tasks.js';

/** In step with assembly/penalty.ts. */
const PENALTY_CODES: Record<LossType, number> = { mse: 0, l1: 1, huber: 2 };

export const lossKernels: tf.KernelConfig[] = [
  implement(lossKernel, (call, { prediction, target }, { lossType, weights, allowOvershoot = false }) => {
    const size = prediction.size / weights.length;
    const y = call.output([]);
    const perEntry = call.floats(weights.map((weight) => weight / size));
    sumParts(call, call.address(y), weights.length, 1, (to, samples) =>
      call.run(
        'loss',
        overRows(samples, size),
        to,
        call.address(prediction),
        call.address(target),
        perEntry,
        size,
        PENALTY_CODES[lossType],
        Number(allowOvershoot),
      ),
    );
    return y;
  }),
  implement(
    lossGradientKernel,
    (call, { prediction, target, dy }, { lossType, weights, allowOvershoot = false }) => {
      const size = prediction.size / weights.length;
      const gradient = call.output(prediction.shape);
      const perEntry = call.floats(weights.map((weight) => weight / size));
      call.run(
        'lossGradient',
        overRows(weights.length, size),
        call.address(gradient),
        call.address(prediction),
        call.address(target),
        perEntry,
        call.address(dy),
        size,
        PENALTY_CODES[lossType],
        Number(allowOvershoot),
      );
      return gradient;
    },
  ),
];

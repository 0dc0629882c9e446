import type { Parameter } from '@langevin/backbones';
import { combine } from '@langevin/backend';
import { adamKernel, orthogonalizeKernel } from '@langevin/backend/kernels';
import { parseOptions } from '@langevin/config';
import type * as z from 'zod';
import type { LearningRate } from './learning-rates.js';
import { adamw, adamwSchema, type Optimizer } from './optimizers.js';

/** A layer with fewer channels on a side is a network's input or output, where AdamW does better. */
const FEWEST_CHANNELS = 16;
/** The root mean square of AdamW's usual update, which Muon's is scaled to (Liu et al. 2025, eq. 4). */
const UPDATE_SIZE = 0.2;

const isHidden = ({ isAdaptable, shape }: Parameter): boolean =>
  isAdaptable === true && Math.min(...shape.slice(-2)) >= FEWEST_CHANNELS;

/**
 * Muon (Jordan et al. 2024) on the weights of hidden linear and convolution layers, and AdamW on the rest.
 * Both take the same rate, and Muon's Nesterov momentum is AdamW's first moment.
 */
export function muon(rate: number | LearningRate, options: z.input<typeof adamwSchema> = {}): Optimizer {
  const { weightDecay, ...moments } = parseOptions(adamwSchema, options, 'muon');
  const { init, learningRate: rateAt } = adamw(rate) as Required<Optimizer>;
  return {
    learningRate: rateAt,
    init,
    update(gradient, state, { weights, parameters = [], ...clock }) {
      const learningRate = rateAt(clock);
      const [rest, first, second] = adamKernel(
        { gradient, first: state.first, second: state.second, weights },
        { ...moments, weightDecay: 0, learningRate, step: clock.step },
      );
      const matrices = parameters.filter(isHidden).map(({ offset, size, shape }) => {
        const columns = shape[shape.length - 1];
        const rows = size / columns;
        return {
          offset,
          rows,
          columns,
          scale: -learningRate * UPDATE_SIZE * Math.sqrt(Math.max(rows, columns)),
        };
      });
      const lookAhead = combine([moments.beta1, first], [1 - moments.beta1, gradient]);
      const step = orthogonalizeKernel({ x: lookAhead, rest }, { matrices });
      return { update: combine([1, step], [-learningRate * weightDecay, weights]), state: { first, second } };
    },
  };
}

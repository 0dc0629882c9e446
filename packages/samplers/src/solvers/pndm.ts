// Pseudo numerical methods (Liu et al. 2022): DDIM's step, on a blend of the network's outputs.
import { combine, type Term } from '@langevin/backend';
import type { SamplerRules } from '@langevin/config';
import type { Level, Schedule } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { DenoisedState, Sampler, Step } from '../sampler.js';
import { ddimTerms } from './ddim.js';

/** Adams-Bashforth on an even grid, the newest first. */
const WEIGHTS = [[1], [3 / 2, -1 / 2], [23 / 12, -16 / 12, 5 / 12], [55 / 24, -59 / 24, 37 / 24, -9 / 24]];

export function pndm(schedule: Schedule, { blends, rungeKuttaStart }: Partial<SamplerRules> = {}): Sampler {
  /** The output is (a·x − b·x0)/σ. */
  const factors = ({ alpha }: Level): [a: number, b: number] =>
    blends === 'v_prediction' ? [alpha, 1] : [1, alpha];

  /** The step from `from` as if the network had put out there the blend of what it did at `states`. */
  function transfer(from: Step, to: Level, states: readonly DenoisedState[], weights: number[]): Tensor {
    const { x, level } = from;
    const [a, b] = factors(level);
    const outputs = states.flatMap((state, index): Term[] => {
      const [ofX, ofX0] = factors(state.level);
      const gain = (weights[index] * level.sigma) / (b * state.level.sigma);
      return [
        [-gain * ofX, state.x],
        [gain * ofX0, state.x0],
      ];
    });
    return combine(...ddimTerms({ x, level, x0: combine([a / b, x], ...outputs) }, to));
  }

  return {
    memory: 3,
    step(step) {
      const { level, next, history, isLast, denoise } = step;
      const probe = (slope: DenoisedState, to: Level, told = to): DenoisedState => {
        const x = transfer(step, to, [slope], [1]);
        return { ...denoise(x, told), x, level: told };
      };
      const canProbe = !isLast && next.sigma > 0;
      if (level.alpha === 0) return combine(...ddimTerms(step, next));
      if (canProbe && rungeKuttaStart && history.length < 3) {
        const half = Math.floor((level.t - next.t) / 2);
        const middle = schedule.level(next.t + half);
        const second = probe(step, schedule.level(level.t - half), middle);
        const third = probe(second, middle);
        return transfer(step, next, [step, second, third, probe(third, next)], [1 / 6, 1 / 3, 1 / 3, 1 / 6]);
      }
      if (canProbe && history.length === 0)
        return transfer(step, next, [step, probe(step, next)], [1 / 2, 1 / 2]);
      return transfer(step, next, [step, ...history], WEIGHTS[history.length]);
    },
  };
}

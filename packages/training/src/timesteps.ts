import { randomKey, splitKey, uniformValues } from '@langevin/backend';
import type { TrainingConfig } from '@langevin/config';
import type { Level, Schedule } from '@langevin/schedules';
import { type Chunk, keysOf } from './objective.js';

type Method = TrainingConfig['timestepSampling'];

/** From two uniform numbers to a share of the way from clean to noise (Esser et al. 2024, section 3.1). */
const SHARES: Record<Method, (u: number, v: number) => number> = {
  uniform: (u) => u,
  logit_normal: (u, v) => 1 / (1 + Math.exp(0.5 - Math.sqrt(-2 * Math.log(v)) * Math.cos(Math.PI * u))),
  mode: (u) => 1 - u - 1.29 * (Math.cos((Math.PI * u) / 2) ** 2 - 1 + u),
};

/** A number in [0, 1] for each sample. A batch's are spread evenly from one random start, for a steadier gradient. */
export function drawShares(chunk: Chunk, method: Method): number[] {
  const { seed, position, offset, batchSize } = chunk;
  const [start] = uniformValues(splitKey(randomKey(seed), 'strata', position), 1);
  return keysOf(chunk, 'timesteps').map((key, index) => {
    const share = SHARES[method]((start + (offset + index) / batchSize) % 1, uniformValues(key, 1)[0]);
    return Math.max(0, Math.min(1, share));
  });
}

export function drawLevels(schedule: Schedule, chunk: Chunk, method: Method, shift = 1): Level[] {
  const { numTimesteps, first, last } = schedule;
  // Esser et al. 2024, eq. 23.
  const shifted = (share: number): number => (shift * share) / (1 + (shift - 1) * share);
  return drawShares(chunk, method)
    .map(shifted)
    .map((share) =>
      schedule.level(
        Math.min(
          last.t,
          numTimesteps ? Math.floor(share * numTimesteps) : first.t + share * (last.t - first.t),
        ),
      ),
    );
}

import { randomKey, splitKey, uniformValues } from '@langevin/backend';
import type { TrainingConfig } from '@langevin/config';
import type { Level, Schedule } from '@langevin/schedules';
import { type Batch, keysOf } from '../step/batch.js';

type Method = TrainingConfig['timestepSampling'];

/** From two uniform numbers to a share of the way from clean to noise (Esser et al. 2024, section 3.1). */
const SHARES: Record<Method, (u: number, v: number) => number> = {
  uniform: (u) => u,
  logit_normal: (u, v) => 1 / (1 + Math.exp(0.5 - Math.sqrt(-2 * Math.log(v)) * Math.cos(Math.PI * u))),
  mode: (u) => 1 - u - 1.29 * (Math.cos((Math.PI * u) / 2) ** 2 - 1 + u),
};

/** A number in [0, 1] for each sample. A batch's are spread evenly from one random start, for a steadier gradient. */
export function drawShares(batch: Batch, method: Method): number[] {
  const { seed, position, offset, batchSize } = batch;
  const [start] = uniformValues(splitKey(randomKey(seed), 'strata', position), 1);
  return keysOf(batch, 'timesteps').map((key, index) => {
    const share = SHARES[method]((start + (offset + index) / batchSize) % 1, uniformValues(key, 1)[0]);
    return Math.max(0, Math.min(1, share));
  });
}

/** A noise level for each sample. `method` and `shift` are as `timestepSampling` and `timestepShift`. */
export function drawLevels(schedule: Schedule, batch: Batch, method: Method = 'uniform', shift = 1): Level[] {
  const { numTimesteps, first, last } = schedule;
  // Esser et al. 2024, eq. 23.
  const shifted = (share: number): number => (shift * share) / (1 + (shift - 1) * share);
  return drawShares(batch, method)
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

// The levels that each scheduler class of diffusers visits.
import { type DiffusersScheduler, InputError } from '@langevin/config';
import { CLEAN, type DiscreteSchedule, type Level } from '@langevin/schedules';

/** `discrete` is DDPM and DDIM, `sigma` is Euler and Heun, and `multistep` is DPM-Solver and UniPC. */
export type GridKind = 'discrete' | 'sigma' | 'multistep';

function roundHalfToEven(value: number): number {
  const rounded = Math.round(value);
  return rounded - value === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}

export function spacingOf(
  { timestepSpacing }: DiffusersScheduler,
  kind: GridKind,
): NonNullable<DiffusersScheduler['timestepSpacing']> {
  return timestepSpacing ?? (kind === 'discrete' ? 'leading' : 'linspace');
}

function timesteps(config: DiffusersScheduler, kind: GridKind, total: number, steps: number): number[] {
  // A multistep solver lays out one more point, and leaves off the one at 0.
  const extra = kind === 'multistep' ? 1 : 0;
  return Array.from({ length: steps }, (_, index) => {
    const i = steps - 1 - index + extra;
    switch (spacingOf(config, kind)) {
      case 'leading':
        return i * Math.floor(total / (steps + extra)) + config.stepsOffset;
      case 'trailing':
        // The stride as NumPy's arange rounds it, which decides the ties.
        return roundHalfToEven(total + index * (total - total / steps - total)) - 1;
      default: {
        const t = i === 0 ? 0 : Math.min(total - 1, i * ((total - 1) / (steps - 1 + extra)));
        return kind === 'sigma' ? t : roundHalfToEven(t);
      }
    }
  });
}

const levelAt = (t: number, ratio: number): Level => ({
  t,
  alpha: 1 / Math.hypot(1, ratio),
  sigma: ratio / Math.hypot(1, ratio),
});

/** With `roundTime`, the network is told a whole timestep while the level keeps its exact σ. */
function karrasLevels(
  ratios: readonly number[],
  high: number,
  low: number,
  steps: number,
  roundTime: (t: number) => number,
): Level[] {
  return Array.from({ length: steps }, (_, index) => {
    const ratio =
      (high ** (1 / 7) + (index / Math.max(1, steps - 1)) * (low ** (1 / 7) - high ** (1 / 7))) ** 7;
    const below = Math.min(
      ratios.length - 2,
      Math.max(
        0,
        ratios.findLastIndex((each) => each <= ratio),
      ),
    );
    const share = Math.log(ratio / ratios[below]) / Math.log(ratios[below + 1] / ratios[below]);
    return levelAt(
      roundTime(below + (index === 0 && high === ratios[below + 1] ? 1 : Math.max(0, Math.min(1, share)))),
      ratio,
    );
  });
}

/** The `steps` levels at which the network is called, and then the final one. */
export function diffusersGrid(
  schedule: DiscreteSchedule,
  config: DiffusersScheduler,
  kind: GridKind,
  steps: number,
  truncatesTime: boolean,
): Level[] {
  const total = schedule.numTimesteps;
  const times = timesteps(config, kind, total, steps);
  if (times[0] >= total || times.some((t, index) => t === times[index - 1])) {
    throw new InputError(
      `steps is ${steps}, which is too many for this model's ${spacingOf(config, kind)} grid over ${total} timesteps.`,
    );
  }
  if (kind === 'discrete') return [...times.map((t) => schedule.level(t)), CLEAN];

  // These classes work in σ/α, which they keep finite at zero terminal SNR.
  const ratios = schedule.alphasCumprod.map((product) => Math.sqrt(1 / (product || 2 ** -24) - 1));
  const ratioAt = (t: number): number =>
    ratios[Math.floor(t)] + (t % 1) * (ratios[Math.ceil(t)] - ratios[Math.floor(t)]);
  let levels = times.map((t) => levelAt(t, ratioAt(t)));
  if (config.useKarrasSigmas && kind === 'sigma')
    levels = karrasLevels(ratios, ratioAt(times[0]), ratioAt(times[steps - 1]), steps, (t) => t);
  if (config.useKarrasSigmas && kind === 'multistep') {
    levels = karrasLevels(
      ratios,
      ratios[total - 1],
      ratios[0],
      steps,
      truncatesTime ? Math.floor : roundHalfToEven,
    );
  }
  return [...levels, config.finalSigmasType === 'zero' ? CLEAN : levelAt(CLEAN.t, ratios[0])];
}

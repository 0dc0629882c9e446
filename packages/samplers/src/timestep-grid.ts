// Grids over the timesteps of a discrete schedule, as pretrained models expect them (Lin et al. 2024, table 2).
import { InputError, type SamplerRules } from '@langevin/config';
import { CLEAN, type DiscreteSchedule, type Level, type Schedule, timeGrid } from '@langevin/schedules';

type TimestepGrid = SamplerRules['grid'];

function roundHalfToEven(value: number): number {
  const rounded = Math.round(value);
  return rounded - value === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}

const ROUNDINGS = { nearest: roundHalfToEven, down: Math.floor, none: (t: number): number => t };

function timesOf(
  { timesteps, offset, skipsZero, rounding }: TimestepGrid,
  total: number,
  steps: number,
): number[] {
  const points = skipsZero ? steps + 1 : steps;
  const times = Array.from({ length: steps }, (_, index) => {
    const i = points - 1 - index;
    if (typeof timesteps === 'number')
      return (timesteps - Math.floor(index * (timesteps / steps))) * Math.floor(total / timesteps) - 1;
    if (timesteps === 'leading') return i * Math.floor(total / points) + offset;
    // The stride as NumPy's arange rounds it, which decides the ties.
    if (timesteps === 'trailing') return roundHalfToEven(total + index * (total - total / steps - total)) - 1;
    const t = i === 0 ? 0 : Math.min(total - 1, i * ((total - 1) / (points - 1)));
    return rounding === 'none' ? t : roundHalfToEven(t);
  });
  if (times[0] >= total || times.some((t, index) => t === times[index - 1])) {
    const grid = typeof timesteps === 'number' ? `grid of ${timesteps}` : `${timesteps} grid over ${total}`;
    throw new InputError(`steps is ${steps}, which is too many for this model's ${grid} timesteps.`);
  }
  return times;
}

const levelAt = (t: number, ratio: number): Level => ({
  t,
  alpha: 1 / Math.hypot(1, ratio),
  sigma: ratio / Math.hypot(1, ratio),
});

/** The time of a σ/α, linear in its log between two timesteps. */
function timeOf(ratios: readonly number[], ratio: number): number {
  const reached = ratios.findLastIndex((each) => each <= ratio);
  const below = Math.min(ratios.length - 2, Math.max(0, reached));
  const share = Math.log(ratio / ratios[below]) / Math.log(ratios[below + 1] / ratios[below]);
  return below + Math.max(0, Math.min(1, share));
}

/** The `steps` levels at which the network is called and then the final one, and where a step lands if not on the next. */
export function timestepGrid(
  schedule: Schedule,
  steps: number,
  grid: TimestepGrid,
  shift?: number,
): { levels: Level[]; landing?(level: Level): Level } {
  if (schedule.isFlow && grid.timesteps === 'trailing') {
    const times = Array.from({ length: steps }, (_, index) => 1 - index / steps);
    return { levels: timeGrid(schedule, steps, times, shift) };
  }
  const { numTimesteps: total, alphasCumprod } = schedule as DiscreteSchedule;
  if (!total) throw new InputError('sampling.rules need a model with discrete timesteps. Use spacing.');
  const times = timesOf(grid, total, steps);
  if (!grid.byRatio) {
    const end = grid.end === 'clean' ? CLEAN : schedule.first;
    const stride = Math.floor(total / steps);
    const landing = ({ t }: Level): Level => (t >= stride ? schedule.level(t - stride) : end);
    const levels = times.map((t) => schedule.level(t));
    return grid.fixedStride ? { levels: [...levels, CLEAN], landing } : { levels: [...levels, end] };
  }
  const ratios = alphasCumprod.map((product) => Math.sqrt(1 / (product || 2 ** -24) - 1));
  const ratioAt = (t: number): number =>
    ratios[Math.floor(t)] + (t % 1) * (ratios[Math.ceil(t)] - ratios[Math.floor(t)]);
  const [high, low] = (grid.karras === 'grid' ? [times[0], times[steps - 1]] : [total - 1, 0]).map(ratioAt);
  const levels = times.map((t, index) => {
    if (!grid.karras) return levelAt(t, ratioAt(t));
    const ratio =
      (high ** (1 / 7) + (index / Math.max(1, steps - 1)) * (low ** (1 / 7) - high ** (1 / 7))) ** 7;
    // The level keeps its exact σ/α, whatever time the network is told.
    return levelAt(ROUNDINGS[grid.rounding](timeOf(ratios, index === 0 ? high : ratio)), ratio);
  });
  return { levels: [...levels, grid.end === 'clean' ? CLEAN : levelAt(CLEAN.t, ratios[0])] };
}

import { expect, test } from 'vitest';
import { CLEAN, createSchedule, posterior, timeGrid } from '../src/index.js';

// ᾱ at timesteps 0, 499 and 900, from diffusers' DDIMScheduler.
test.each([
  [{ scheduleType: 'linear' }, [0.9999, 0.0785872, 0.000270244]],
  [{ scheduleType: 'quadratic' }, [0.9999, 0.333188, 0.00453432]],
  [{ scheduleType: 'cosine' }, [0.999959, 0.493843, 0.0236161]],
  [{ scheduleType: 'linear', zeroTerminalSnr: true }, [0.9999, 0.0760287, 0.000103038]],
])('%j agrees with diffusers', (config, products) => {
  const schedule = createSchedule(config);
  for (const [index, t] of [0, 499, 900].entries()) {
    const { alpha, sigma } = schedule.level(t);
    expect(alpha ** 2 / products[index]).toBeCloseTo(1, 4);
    expect(alpha ** 2 + sigma ** 2).toBeCloseTo(1, 12);
  }
});

test('sqrt and custom betas', () => {
  const sqrt = createSchedule({ scheduleType: 'sqrt', numTimesteps: 5, betaStart: 0.1, betaEnd: 0.5 });
  expect(sqrt.betas[1]).toBeCloseTo(0.3, 12);
  expect(createSchedule({ betas: [0.5, 0.75] }).alphasCumprod).toEqual([0.5, 0.125]);
});

test('zero terminal SNR ends in pure noise', () => {
  expect(createSchedule({ zeroTerminalSnr: true }).last).toEqual({ t: 999, alpha: 0, sigma: 1 });
});

test('the posterior of one step is that of Ho et al.', () => {
  const schedule = createSchedule({ scheduleType: 'linear' });
  const [beta, product, before] = [
    schedule.betas[487],
    schedule.alphasCumprod[487],
    schedule.alphasCumprod[486],
  ];
  const { ofX, ofX0, variance } = posterior(schedule.level(487), schedule.level(486));
  expect(variance).toBeCloseTo(0.00979, 5);
  expect(ofX0).toBeCloseTo((Math.sqrt(before) * beta) / (1 - product), 12);
  expect(ofX).toBeCloseTo((Math.sqrt(1 - beta) * (1 - before)) / (1 - product), 12);
});

test('a uniform grid of 20 steps is 999, 949, …, 49, then clean', () => {
  const times = timeGrid(createSchedule(), 20).map(({ t }) => t);
  expect(times).toEqual([...Array.from({ length: 20 }, (_, index) => 999 - 50 * index), CLEAN.t]);
});

test.each(['uniform', 'quadratic', 'karras', 'logsnr'])(
  'every %s grid starts at the noisiest level and falls',
  (spacing) => {
    const configs = [
      {},
      { scheduleType: 'linear' },
      { zeroTerminalSnr: true },
      { numTimesteps: 10 },
      { betas: [0.1, 0.2] },
    ];
    for (const schedule of configs.map(createSchedule)) {
      for (const steps of [1, 2, 7, schedule.numTimesteps].filter(
        (count) => count <= schedule.numTimesteps,
      )) {
        const grid = timeGrid(schedule, steps, spacing);
        expect([grid.length, grid[0], grid.at(-1)]).toEqual([steps + 1, schedule.last, CLEAN]);
        expect(
          grid
            .slice(1)
            .every((level, index) => level.sigma / level.alpha < grid[index].sigma / grid[index].alpha),
        ).toBe(true);
      }
    }
  },
);

test('impossible grids are refused', () => {
  const schedule = createSchedule({ numTimesteps: 10 });
  expect(() => timeGrid(schedule, 11)).toThrow('only 10 timesteps');
  expect(() => timeGrid(schedule, 2, [3, 5])).toThrow('must fall');
  expect(() => timeGrid(schedule, 1, [10])).toThrow('outside the schedule');
});

import { InputError, parseOptions, refuse, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { Level, Schedule } from './schedule.js';

/** Where σ is 0 at t = 0, training and grids stop short of it. */
const SMALLEST_TIME = 1e-3;

function continuous(
  firstTime: number,
  priorDeviation: number,
  at: (t: number) => Omit<Level, 't'>,
): Schedule {
  const level = (t: number): Level => {
    if (!(t >= 0 && t <= 1))
      throw new InputError(`The time ${t} is outside the schedule, which runs from 0 to 1.`);
    return { t, ...at(t) };
  };
  return Object.freeze({ first: level(firstTime), last: level(1), priorDeviation, level });
}

const positive = z.number().positive();

const explodingSchema = section({
  sigmaMin: positive.default(0.01),
  sigmaMax: positive.default(50),
}).superRefine(({ sigmaMin, sigmaMax }, context) => {
  if (sigmaMin >= sigmaMax) refuse(context, 'sigmaMin', `must be below sigmaMax, ${sigmaMax}.`);
});

/** α = 1, and σ grows geometrically (Song et al. 2021). */
export function varianceExploding(options: { sigmaMin?: number; sigmaMax?: number } = {}): Schedule {
  const { sigmaMin, sigmaMax } = parseOptions(explodingSchema, options);
  return continuous(0, sigmaMax, (t) => ({ alpha: 1, sigma: sigmaMin * (sigmaMax / sigmaMin) ** t }));
}

const preservingSchema = section({
  betaMin: positive.default(0.1),
  betaMax: positive.max(100).default(20),
}).superRefine(({ betaMin, betaMax }, context) => {
  if (betaMin > betaMax) refuse(context, 'betaMin', `must not exceed betaMax, ${betaMax}.`);
});

/** α² = exp(−∫β) with β linear in t, the limit of the linear DDPM schedule (Song et al. 2021). */
export function variancePreserving(options: { betaMin?: number; betaMax?: number } = {}): Schedule {
  const { betaMin, betaMax } = parseOptions(preservingSchema, options);
  return continuous(SMALLEST_TIME, 1, (t) => {
    const integral = betaMin * t + ((betaMax - betaMin) * t ** 2) / 2;
    return { alpha: Math.exp(-integral / 2), sigma: Math.sqrt(-Math.expm1(-integral)) };
  });
}

/** The straight line from data to noise (Liu et al. 2023). */
export function rectifiedFlow(): Schedule {
  const line = continuous(SMALLEST_TIME, 1, (t) => ({ alpha: 1 - t, sigma: t }));
  return Object.freeze({ ...line, isFlow: true });
}

// Gaussian data has an ideal denoiser and an exact solution of the sampling ODE, so every sampler has a true answer.
import { combine } from '@langevin/backend';
import { expectOptions, lookUp } from '@langevin/config';
import { type Denoiser, type SampleOptions, type SamplerChoice, sample } from '@langevin/samplers';
import { planSampling } from '@langevin/samplers/solver';
import {
  createSchedule,
  type Level,
  rectifiedFlow,
  type Schedule,
  varianceExploding,
  variancePreserving,
} from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { assert, assertClose, type Check, drain, type Values, withoutLeaks } from './check.js';

const [MEAN, DEVIATION] = [0.3, 0.5];
/** Four standard errors of the mean of 4,096 values. */
const TOLERANCE = 0.03;

const PROCESSES: Record<'discrete' | 've' | 'vp' | 'flow', () => Schedule> = {
  discrete: () => createSchedule({ scheduleType: 'linear' }),
  ve: varianceExploding,
  vp: variancePreserving,
  flow: rectifiedFlow,
};

export interface SamplerCheckOptions {
  /** Those that the sampler is made for. By default all. */
  processes?: readonly (keyof typeof PROCESSES)[];
  /** Enough for the sampler to converge. By default 200. */
  steps?: number;
  /** For a deterministic sampler: the power of the step's length at which its error falls. */
  order?: number;
}

/** The deviation of the noisy data at a level. */
const spread = ({ alpha, sigma }: Level): number => Math.hypot(alpha * DEVIATION, sigma);

const ideal: Denoiser = (x, level) => {
  const gain = (level.alpha * DEVIATION ** 2) / spread(level) ** 2;
  return { x0: tf.add(combine([gain, x]), MEAN * (1 - gain * level.alpha)) };
};

const draw = async (options: SampleOptions): Promise<Values> =>
  (await drain(await sample(ideal, options)))[0];

const average = (values: number[]): number => values.reduce((sum, value) => sum + value) / values.length;

async function checkMoments(options: Omit<SampleOptions, 'shape'>): Promise<void> {
  const values = Array.from((await draw({ ...options, shape: [2, 2048] })).values);
  const mean = average(values);
  const deviation = Math.sqrt(average(values.map((value) => (value - mean) ** 2)));
  assert(
    Math.abs(mean - MEAN) < TOLERANCE && Math.abs(deviation - DEVIATION) < TOLERANCE,
    `The samples have mean ${mean.toFixed(3)} and deviation ${deviation.toFixed(3)}, not ${MEAN} and ${DEVIATION}.`,
  );
}

async function checkOrder(sampler: SamplerChoice, order: number): Promise<void> {
  // The grid starts far into the noise, where a multistep solver's first steps, of lower order, do no harm.
  const schedule = varianceExploding({ sigmaMin: 0.1, sigmaMax: 80 });
  const { first, last } = schedule;
  // From a noise of 1, the ODE keeps the standard score. The last step then returns the denoiser's answer.
  const exact = MEAN + ((last.sigma - MEAN) / spread(last)) * (DEVIATION ** 2 / spread(first));
  const noise = tf.ones([1]);
  const errorAt = async (steps: number): Promise<number> => {
    const spacing = Array.from({ length: steps + 1 }, (_, index) => 1 - index / steps);
    return Math.abs((await draw({ schedule, shape: [1], noise, sampler, spacing })).values[0] - exact);
  };
  try {
    const measured = Math.log2((await errorAt(48)) / (await errorAt(96)));
    assert(measured > order - 0.4, `The error falls at order ${measured.toFixed(1)}, not ${order}.`);
  } finally {
    noise.dispose();
  }
}

async function checkNoise(options: Omit<SampleOptions, 'shape'>): Promise<void> {
  const [two, three] = [await draw({ ...options, shape: [2, 4] }), await draw({ ...options, shape: [3, 4] })];
  const firstTwo = { ...two, values: Array.from(three.values).slice(0, 8) };
  assertClose('A sample in a larger batch', [firstTwo], [two], 1e-5);
  // The temperature scales the start or the fresh noise, by what the sampler says of itself.
  const { sampler } = planSampling(options.schedule, options);
  let draws = 0;
  await draw({
    ...options,
    shape: [1],
    sampler: {
      ...sampler,
      step: (step) =>
        sampler.step({
          ...step,
          noise() {
            draws++;
            return step.noise();
          },
        }),
    },
  });
  assert(
    draws > 0 === Boolean(sampler.stochastic),
    `The sampler drew noise ${draws} times, but its \`stochastic\` is ${sampler.stochastic}.`,
  );
}

/** The tests that a sampler must pass, on the current backend. `sampler` is whatever `generate` takes as one. */
export function samplerChecks(sampler: SamplerChoice, options: SamplerCheckOptions = {}): Check[] {
  expectOptions('samplerChecks', options, ['processes', 'steps', 'order']);
  const { processes = ['discrete', 've', 'vp', 'flow'], steps = 200, order } = options;
  const checks: [name: string, run: () => Promise<void>][] = processes.map((process) => [
    `recovers a Gaussian on the ${process} process`,
    () => checkMoments({ schedule: lookUp(PROCESSES, process, 'process')(), sampler, steps }),
  ]);
  checks.push([
    'draws each sample by itself, and says whether it is stochastic',
    () => checkNoise({ schedule: lookUp(PROCESSES, processes[0], 'process')(), sampler, steps: 10 }),
  ]);
  if (order) checks.push([`is of order ${order}`, () => checkOrder(sampler, order)]);
  return checks.map(([name, run]) => ({ name, run: () => withoutLeaks(run) }));
}

import { combine, expectShape, type Key, normalNoise, splitKey, yieldToEventLoop } from '@langevin/backend';
import { CLEAN, forwardVariance, type Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { logStep } from './log-step.js';
import type { Plan } from './plan.js';
import type { DenoisedState, Denoiser, Step } from './sampler.js';

/** The state after one step. The caller owns both tensors. */
export interface Frame {
  /** Counts from 1 to `steps`. */
  step: number;
  steps: number;
  /** The level that the step landed on. */
  level: Level;
  /** The sample at that level. In the last frame it is the result. */
  x: tf.Tensor;
  /** The clean sample that the step predicted. */
  x0: tf.Tensor;
}

export interface SolveOptions {
  /** One for each sample. */
  keys: readonly Key[];
  /** Replaces x after each step. `noise` draws fresh standard normal noise. */
  afterStep?: (x: tf.Tensor, level: Level, noise: () => tf.Tensor) => tf.Tensor;
  signal?: AbortSignal;
}

const rises = (from: Level, to: Level): boolean => to.t > from.t;

/** How many steps of a plan call the denoiser. */
export function countSteps({ levels }: Plan): number {
  return levels.slice(1).filter((next, index) => !rises(levels[index], next)).length;
}

function release(states: DenoisedState[]): void {
  for (const { x, x0 } of states) tf.dispose([x, x0]);
}

/** Walks `start`, a sample at the plan's first level, along the plan's levels. */
export async function* solve(
  denoiser: Denoiser,
  start: tf.Tensor,
  plan: Plan,
  options: SolveOptions,
): AsyncGenerator<Frame> {
  const { sampler, levels, temperature } = plan;
  const { keys, afterStep, signal } = options;
  const steps = countSteps(plan);
  const history: DenoisedState[] = [];
  let draws = 0;
  const standardNoise = (): tf.Tensor => {
    draws++;
    return normalNoise(
      keys.map((key) => splitKey(key, draws)),
      start.shape.slice(1),
    );
  };
  const noise = (): tf.Tensor =>
    temperature === 1 ? standardNoise() : combine([temperature, standardNoise()]);

  // Everything returned is a clone, since a denoiser or a sampler may hand back a tensor that is not ours.
  const descend = (x: tf.Tensor, level: Level, next: Level, jump: boolean, isLast: boolean): tf.Tensor[] => {
    const denoised = denoiser(x, { ...level, next });
    expectShape("The denoiser's x0", denoised.x0, x.shape);
    const step: Step = { ...denoised, x, level, next, history, jump, isLast, denoise: denoiser, noise };
    step.x = sampler.correct?.(step) ?? x;
    const landed = sampler.step(step);
    return [afterStep?.(landed, next, standardNoise) ?? landed, step.x, step.x0].map((tensor) =>
      tf.clone(tensor),
    );
  };

  let x = tf.clone(start);
  try {
    for (let index = 1, step = 0; index < levels.length; index++) {
      await yieldToEventLoop(signal);
      const [level, before] = [levels[index - 1], x];
      const isForward = rises(level, levels[index]);
      const next = (isForward ? undefined : plan.landing?.(level)) ?? levels[index];
      if (isForward) {
        const deviation = Math.sqrt(forwardVariance(level, next));
        x = tf.tidy(() => combine([next.alpha / level.alpha, before], [deviation, standardNoise()]));
        before.dispose();
        release(history.splice(0));
        continue;
      }
      const length = logStep(level, next);
      const jump =
        !(Number.isFinite(length) && length <= plan.longestStep) ||
        (plan.endsAtFirstOrder && next.t === CLEAN.t);
      const [landed, from, x0] = tf.tidy(() => descend(before, level, next, jump, step === steps - 1));
      before.dispose();
      x = landed;
      const frame = { step: ++step, steps, level: next, x: tf.clone(x), x0: tf.clone(x0) };
      history.unshift({ level, x: from, x0 });
      release(history.splice(jump ? 0 : (sampler.memory ?? 0)));
      yield frame;
    }
  } finally {
    x.dispose();
    release(history);
  }
}

/** Runs through `frames` and returns the last x. */
export async function lastFrame(
  frames: AsyncIterable<Frame>,
  onFrame?: (frame: Frame) => void,
): Promise<tf.Tensor> {
  let last: tf.Tensor | undefined;
  try {
    for await (const frame of frames) {
      last?.dispose();
      last = frame.x;
      frame.x0.dispose();
      onFrame?.(frame);
    }
    return last as tf.Tensor;
  } catch (error) {
    last?.dispose();
    throw error;
  }
}

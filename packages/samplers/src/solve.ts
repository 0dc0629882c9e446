import { combine, expectShape, type Key, normalNoise, splitKey, yieldToEventLoop } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { CLEAN, forwardVariance, type Level, logStep } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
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

/**
 * Runs inside `tf.tidy` after each step, with x at the level where the step landed. A tensor that it returns replaces
 * x. `noise` draws fresh standard normal noise, and the last argument has the step's number and its x0.
 */
export type AfterStep<More = unknown> = (
  x: tf.Tensor,
  level: Level,
  noise: () => tf.Tensor,
  frame: Frame & More,
  // biome-ignore lint/suspicious/noConfusingVoidType: a hook that only watches returns nothing.
) => tf.Tensor | void;

export interface SolveOptions {
  /** One for each sample. */
  keys: readonly Key[];
  afterStep?: AfterStep;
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
  let isReplaced = false;

  // Everything returned is a clone, since a denoiser or a sampler may hand back a tensor that is not ours.
  const descend = (x: tf.Tensor, level: Level, next: Level, jump: boolean, number: number): tf.Tensor[] => {
    const denoised = denoiser(x, { ...level, next });
    expectShape("The denoiser's x0", denoised.x0, x.shape);
    const place = { level, next, jump, isLast: number === steps, stepsLeft: steps - number };
    const step: Step = { ...denoised, ...place, x, history, denoise: denoiser, noise };
    // A corrector takes the last step again, which would undo a replacement.
    if (sampler.correct && !isReplaced) step.x = sampler.correct(step);
    const landed = sampler.step(step);
    expectShape("The sampler's result", landed, x.shape);
    const frame = { step: number, steps, level: next, x: landed, x0: step.x0 };
    const result = afterStep?.(landed, next, standardNoise, frame) ?? landed;
    if (!(result instanceof tf.Tensor))
      throw new InputError('afterStep must return a tensor or nothing, and cannot be async.');
    expectShape('The result of afterStep', result, x.shape);
    isReplaced = result !== landed;
    return [result, step.x, step.x0].map((tensor) => tf.clone(tensor));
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
      const [landed, from, x0] = tf.tidy(() => descend(before, level, next, jump, ++step));
      before.dispose();
      x = landed;
      const frame = { step, steps, level: next, x: tf.clone(x), x0: tf.clone(x0) };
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

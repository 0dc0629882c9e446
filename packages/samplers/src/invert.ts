import { combine, yieldToEventLoop } from '@langevin/backend';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { Plan } from './plan.js';
import type { Denoiser } from './sampler.js';
import { ddimTerms } from './solvers/ddim.js';

/** The x at `level` whose DDIM step lands on `landed`, from a first guess at its x0. Returns x and its x0. */
function stepBack(
  denoiser: Denoiser,
  landed: tf.Tensor,
  guess: tf.Tensor,
  level: Level,
  next: Level,
  iterations: number,
): tf.Tensor[] {
  // How the landing moves with x on standard normal data. Dividing each miss by it converges at every noise level.
  const slope = (level.alpha * next.alpha + level.sigma * next.sigma) / (level.alpha ** 2 + level.sigma ** 2);
  let x0 = guess;
  let x =
    next.sigma === 0
      ? combine([level.alpha, landed])
      : combine(...ddimTerms({ x: landed, x0, level: next }, level));
  for (let iteration = 0; iteration < iterations; iteration++) {
    x0 = denoiser(x, level).x0;
    x = combine([1, x], [1 / slope, landed], [-1 / slope, combine(...ddimTerms({ x, x0, level }, next))]);
  }
  return [x, tf.clone(x0)];
}

/** Walks a grid backwards, from a clean sample to the x at the first level that DDIM takes back to it. */
export async function invertDdim(
  denoiser: Denoiser,
  clean: tf.Tensor,
  { levels, landing }: Plan,
  { iterations, signal, onStep }: { iterations: number; signal?: AbortSignal; onStep?: () => void },
): Promise<tf.Tensor> {
  let state = [tf.clone(clean), tf.clone(clean)];
  try {
    for (let index = levels.length - 1; index > 0; index--) {
      await yieldToEventLoop(signal);
      const [landed, guess] = state;
      state = tf.tidy(() =>
        stepBack(
          denoiser,
          landed,
          guess,
          levels[index - 1],
          landing?.(levels[index - 1]) ?? levels[index],
          iterations,
        ),
      );
      tf.dispose([landed, guess]);
      onStep?.();
    }
    return tf.clone(state[0]);
  } finally {
    tf.dispose(state);
  }
}

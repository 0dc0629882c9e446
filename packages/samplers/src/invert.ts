import { combine, consuming, yieldToEventLoop } from '@langevin/backend';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { Plan } from './plan.js';
import { RootSearch } from './root-search.js';
import type { Denoiser } from './sampler.js';
import { ddimTerms } from './solvers/ddim.js';

/** How far a step may miss, as a share of the signal that is left where it lands. */
const TOLERANCE = 0.002;
/**
 * The step to the clean level has no exact way back, since a denoiser flattens what it has not seen. Each further
 * try makes the noise less like normal noise.
 */
const TRIES_FROM_CLEAN = 3;

interface InversionOptions {
  /** The most network calls a step. */
  iterations: number;
  signal?: AbortSignal;
  onStep?: () => void;
}

/** The x at `level` whose DDIM step lands on `landed`, from a first guess at its x0. Returns x and its x0. */
async function stepBack(
  denoiser: Denoiser,
  [landed, guess]: tf.Tensor[],
  level: Level,
  next: Level,
  { iterations, signal }: InversionOptions,
): Promise<tf.Tensor[]> {
  const isFromClean = next.sigma === 0;
  const length = landed.size / landed.shape[0];
  const rowsOf = async (tensor: tf.Tensor): Promise<Float32Array[]> => {
    const values = await consuming(tensor, () => tensor.data<'float32'>());
    return Array.from({ length: landed.shape[0] }, (_, row) =>
      values.slice(row * length, (row + 1) * length),
    );
  };
  const joined = (rows: Float32Array[]): tf.Tensor => {
    const values = new Float32Array(landed.size);
    for (const [index, row] of rows.entries()) values.set(row, index * length);
    return tf.tensor(values, landed.shape);
  };
  // How the landing moves with x on standard normal data.
  const slope = (level.alpha * next.alpha + level.sigma * next.sigma) / (level.alpha ** 2 + level.sigma ** 2);
  const start = isFromClean
    ? combine([level.alpha, landed])
    : combine(...ddimTerms({ x: landed, x0: guess, level: next }, level));
  // Each sample has a search of its own, so that it does not depend on its batch.
  const searches = (await rowsOf(start)).map((row) => new RootSearch(row, slope));
  const isDone = ({ best }: RootSearch): boolean => best.miss <= TOLERANCE * next.alpha;
  const tries = isFromClean ? Math.min(iterations, TRIES_FROM_CLEAN) : iterations;
  let x0 = tf.clone(guess);
  try {
    for (let tried = 0; tried < tries && !searches.every(isDone); tried++) {
      await yieldToEventLoop(signal);
      const [predicted, miss] = tf.tidy(() => {
        const x = joined(searches.map((search) => (isDone(search) ? search.best.x : search.x)));
        const { x0 } = denoiser(x, level);
        return [tf.clone(x0), combine([-1, landed], ...ddimTerms({ x, x0, level }, next))];
      });
      x0.dispose();
      x0 = predicted;
      for (const [index, row] of (await rowsOf(miss)).entries())
        if (!isDone(searches[index])) searches[index].advance(row);
    }
    return [joined(searches.map((search) => search.result)), tf.clone(x0)];
  } finally {
    x0.dispose();
  }
}

/** Walks a grid backwards, from a clean sample to the x at the first level that DDIM takes back to it. */
export async function invertDdim(
  denoiser: Denoiser,
  clean: tf.Tensor,
  { levels, landing }: Plan,
  options: InversionOptions,
): Promise<tf.Tensor> {
  let state = [tf.clone(clean), tf.clone(clean)];
  try {
    for (let index = levels.length - 1; index > 0; index--) {
      const [before, level] = [state, levels[index - 1]];
      state = await stepBack(denoiser, before, level, landing?.(level) ?? levels[index], options);
      tf.dispose(before);
      options.onStep?.();
    }
    return tf.clone(state[0]);
  } finally {
    tf.dispose(state);
  }
}

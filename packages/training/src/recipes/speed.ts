import { consuming, conv2d } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';

const [SIDE, WIDTH, BATCH] = [16, 64, 16];
const FLOP = 2 * 9 * WIDTH ** 2 * SIDE ** 2 * BATCH;
const MILLISECONDS = 400;

/** The running backend's GFLOP/s on a typical convolution, for `recipe`. It takes about half a second. */
export async function measureSpeed(): Promise<number> {
  const [x, weight] = [tf.ones([BATCH, SIDE, SIDE, WIDTH]), tf.zeros([3, 3, WIDTH, WIDTH])];
  let [best, repeats] = [0, 1];
  try {
    for (let spent = 0; best === 0 || spent < MILLISECONDS; ) {
      const started = performance.now();
      for (let repeat = 1; repeat < repeats; repeat++) conv2d(x, weight).dispose();
      await consuming(
        tf.tidy(() => tf.slice(conv2d(x, weight), 0, [1, 1, 1, 1])),
        (corner) => corner.data(),
      );
      const elapsed = performance.now() - started;
      // A pause spoils one timing, and must leave room for others.
      spent += Math.min(elapsed, MILLISECONDS / 3);
      if (elapsed > 0) best = Math.max(best, (repeats * FLOP) / elapsed / 1e6);
      // Enough calls that the wait for the last does not count.
      if (elapsed < MILLISECONDS / 16) repeats *= 2;
    }
    return best;
  } finally {
    tf.dispose([x, weight]);
  }
}

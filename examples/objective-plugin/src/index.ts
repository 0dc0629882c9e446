import { combine, splitKey, stopGradient, uniformValues } from '@langevin/backend';
import { timeGrid } from '@langevin/schedules';
import { conditioningOf, diffuse, registerObjective } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';

/** Consistency training (Song et al. 2023): two neighbouring points on a path from data to noise must give one x0. */
registerObjective({
  type: 'consistency',
  schema: z.strictObject({ levels: z.int().min(2).default(20), huber: z.number().positive().default(0.03) }),
  build({ levels, huber }, { model }) {
    const grid = timeGrid(model.schedule, levels);
    return {
      loss({ weights, ema, batch, keys }) {
        const places = keys.map((key) => Math.floor(levels * uniformValues(splitKey(key, 'level'), 1)[0]));
        const noisier = places.map((place) => grid[place]);
        const cleaner = places.map((place) => grid[Math.min(place + 1, levels - 1)]);
        const conditioning = conditioningOf(model, batch);
        // A batch always gets the same noise, so both points lie on one path.
        const { x0, x } = diffuse(model, batch, noisier);
        const target = stopGradient(() => {
          const near = diffuse(model, batch, cleaner).x;
          const averaged = model.denoiseWith(ema ?? weights, near, cleaner, conditioning).x0;
          // The last level's neighbour is the data itself, which anchors all the others.
          const isLast = places.map((place) => Number(place === levels - 1));
          return combine([isLast, x0], [isLast.map((last) => 1 - last), averaged]);
        });
        const error = tf.squaredDifference(model.denoiseWith(weights, x, noisier, conditioning).x0, target);
        // The pseudo-Huber distance of each sample (Song and Dhariwal 2023).
        return tf.sqrt(tf.add(tf.mean(tf.reshape(error, [keys.length, -1]), 1), huber ** 2));
      },
    };
  },
});

import { combine } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';

const schema = section({
  decay: fields.rate.default(0.9999),
  updateEvery: fields.count.default(10),
  warmup: z.boolean().default(true),
});

type Settings = z.output<typeof schema>;

/**
 * The average after `step` steps, or nothing if this step leaves it alone. The decay is for one step and is
 * raised to the power `updateEvery`, so that the average looks equally far back however often it is updated.
 */
export function nextAverage(
  average: tf.Tensor | undefined,
  value: tf.Tensor,
  step: number,
  settings: Settings,
): tf.Tensor | undefined {
  const { decay, updateEvery, warmup } = settings;
  if (step % updateEvery !== 0) return undefined;
  if (!average) return tf.clone(value);
  const kept = (warmup ? Math.min(decay, (1 + step) / (10 + step)) : decay) ** updateEvery;
  // As a correction to the average: kept and 1 − kept would not add up to 1 in float32.
  return tf.tidy(() => combine([1, average], [1 - kept, combine([1, value], [-1, average])]));
}

/** An exponential moving average of any tensor. */
export class EMA {
  readonly #settings: Settings;
  #average: tf.Tensor | undefined;
  #step = 0;

  constructor(options: z.input<typeof schema> = {}) {
    this.#settings = parseOptions(schema, options, 'EMA');
  }

  /** Call it once a step. */
  update(value: tf.Tensor): void {
    const next = nextAverage(this.#average, value, ++this.#step, this.#settings);
    if (!next) return;
    this.#average?.dispose();
    this.#average = tf.keep(next);
  }

  /** The average, which the caller owns, or nothing before the first `updateEvery` steps. */
  read(): tf.Tensor | undefined {
    return this.#average && tf.clone(this.#average);
  }

  dispose(): void {
    this.#average?.dispose();
    this.#average = undefined;
  }
}

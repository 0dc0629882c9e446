import { combine } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';

const schema = section({
  decay: fields.rate.default(0.9999),
  updateEvery: fields.count.default(1),
  warmup: z.boolean().default(true),
});

type Settings = z.output<typeof schema>;

/**
 * The average moved toward `value` by the `span` steps up to `step`. The decay is for one step and is raised to
 * the power `span`, so that the average looks equally far back however often it is updated.
 */
export function movedAverage(
  average: tf.Tensor | undefined,
  value: tf.Tensor,
  { step, span }: { step: number; span: number },
  { decay, warmup }: Omit<Settings, 'updateEvery'>,
): tf.Tensor {
  if (!average) return tf.clone(value);
  const kept = (warmup ? Math.min(decay, (1 + step) / (10 + step)) : decay) ** span;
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
    const [step, span] = [++this.#step, this.#settings.updateEvery];
    if (step % span !== 0) return;
    const next = movedAverage(this.#average, value, { step, span }, this.#settings);
    this.#average?.dispose();
    this.#average = tf.keep(next);
  }

  /** The average, which the caller owns, or nothing before its first update. */
  read(): tf.Tensor | undefined {
    return this.#average && tf.clone(this.#average);
  }

  dispose(): void {
    this.#average?.dispose();
    this.#average = undefined;
  }
}

import type { TrainingConfig } from '@langevin/config';
import type { Module } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { movedAverage } from './ema.js';

/**
 * Keeps the EMA of a network's weights on the network. When training pauses between two updates, the network
 * gets a preview that counts the latest steps too, and the exact average waits here for the next step.
 */
export class WeightAverage {
  #waiting: tf.Tensor | undefined;

  constructor(
    private readonly network: Module,
    private readonly config: Pick<TrainingConfig, 'emaDecay' | 'emaUpdateEvery'>,
  ) {}

  /** The exact average, while the network has a preview. */
  get waiting(): tf.Tensor | undefined {
    return this.#waiting;
  }

  /** Takes over `average`. */
  set waiting(average: tf.Tensor | undefined) {
    this.#waiting?.dispose();
    this.#waiting = average && tf.keep(average);
  }

  /** Moves the average if `step` is due. */
  update(step: number): void {
    const { emaDecay, emaUpdateEvery } = this.config;
    if (emaDecay > 0 && step > 0 && step % emaUpdateEvery === 0 && !this.#waiting)
      this.#move(step, emaUpdateEvery);
  }

  pause(step: number): void {
    const span = step % this.config.emaUpdateEvery;
    if (span <= 0 || !this.network.ema || this.#waiting) return;
    this.waiting = tf.clone(this.network.ema.flat);
    this.#move(step, span);
  }

  resume(): void {
    if (this.#waiting) this.network.setEma(this.#waiting);
    this.waiting = undefined;
  }

  #move(step: number, span: number): void {
    const { ema, weights } = this.network;
    const settings = { decay: this.config.emaDecay, warmup: true };
    tf.tidy(() => this.network.setEma(movedAverage(ema?.flat, weights.flat, { step, span }, settings)));
  }
}

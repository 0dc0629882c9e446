import type { DeviceHealth } from './health.js';

/** Enough to keep a fast GPU busy while the next step is recorded. */
const FLOPS_IN_FLIGHT = 64e9;

interface Submit {
  flops: number;
  step: number;
  done: Promise<unknown>;
}

/** The submits that the GPU has not finished. */
export class Backlog {
  #submits: Submit[] = [];
  #step = 0;

  constructor(readonly health: DeviceHealth) {}

  add(flops: number): void {
    const forget = (): void => {
      this.#submits = this.#submits.filter((other) => other !== submit);
    };
    // `health` reports a failure.
    const done = this.health.device.queue.onSubmittedWorkDone().then(forget, forget);
    const submit = { flops, step: this.#step, done };
    this.#submits.push(submit);
  }

  /** Ends a step, and waits until no more than its last `FLOPS_IN_FLIGHT` are left. */
  async endStep(): Promise<void> {
    const step = this.#step++;
    let flops = 0;
    const overdue = this.#submits.findLast((submit) => {
      flops += submit.flops;
      return submit.step < step || flops > FLOPS_IN_FLIGHT;
    });
    if (overdue) await this.health.confirm(overdue.done);
  }
}

// Fits a run to a time by moving the step at which it ends.
import type { TrainingConfig } from '@langevin/config';

export type StepPlan = NonNullable<TrainingConfig['stepPlan']>;

/** Where the learning rate schedule ends, as it stands after `step` steps. */
export const plannedEnd = (plan: StepPlan, step: number): number =>
  (plan.findLast(([from]) => from <= step) ?? plan[0])[1];

export const revisedPlan = (plan: StepPlan | undefined, step: number, end: number): StepPlan => [
  ...(plan ?? []).filter(([from]) => from < step),
  [step, end],
];

/** The steps to plan before any is timed: enough for a whole warm-up. */
const FIRST_GUESS = 400;
/** Ranks exchange the count in float32. */
const MAX_STEPS_LEFT = 2 ** 24;
/** The plan stands while its end is off by less than these shares of the whole time or of the time left. */
const TOLERANCE = { whole: 0.005, left: 0.1 };
/** The speed is the mean over this share of the whole time, and over less near the start and the end. */
const WINDOW = 0.1;

export class Pacer {
  readonly #started: number;
  readonly #budget: number;
  /** When each recent step began. */
  readonly #times: number[] = [];

  constructor(
    minutes: number,
    private readonly now = (): number => performance.now(),
  ) {
    this.#started = now();
    this.#budget = 60_000 * minutes;
  }

  /** How many steps are still to be taken, where `planned` were. Call it before each step. */
  stepsLeft(planned: number): number {
    const [time, times] = [this.now(), this.#times];
    times.push(time);
    if (times.length === 1) return FIRST_GUESS;
    const elapsed = time - this.#started;
    const left = this.#budget - elapsed;
    const window = Math.min(
      WINDOW * this.#budget,
      elapsed / 2,
      Math.max(left, TOLERANCE.whole * this.#budget),
    );
    while (times.length > 2 && times[0] < time - window) times.shift();
    const perStep = (time - times[0]) / (times.length - 1);
    const tolerance = Math.max(TOLERANCE.whole * this.#budget, TOLERANCE.left * left);
    if (Math.abs(planned * perStep - left) <= tolerance) return planned;
    return Math.max(1, Math.min(MAX_STEPS_LEFT, Math.round(left / perStep) || 1));
  }
}

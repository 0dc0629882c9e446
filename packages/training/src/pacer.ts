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

/** A step is out of the ordinary if it takes this many times as long as the median of the latest few. */
const UNUSUAL = { factor: 10, amongLatest: 5 };
/** A silence that is out of the ordinary is a pause from this share of the whole time, within these milliseconds. */
const PAUSE = { share: 0.01, least: 1000, most: 10_000 };
/** A callback that works or waits lets a timer run, and a stopped process or a sleeping machine does not. */
const HEARTBEAT_MS = 200;

export class Pacer {
  readonly #budget: number;
  readonly #heartbeat = setInterval(() => this.#advance(), HEARTBEAT_MS);
  #lastSeen: number;
  /** Without the pauses. */
  #elapsed = 0;
  /** When the latest step began, by the wall clock and without the pauses. */
  #stepStart = { wall: 0, elapsed: 0 };
  /** How long the latest steps took by the wall clock. */
  readonly #latest: number[] = [];
  /** When each recent step began, on a clock that cuts every unusual step short. */
  readonly #times: number[] = [];

  constructor(
    minutes: number,
    private readonly now = (): number => performance.now(),
  ) {
    this.#lastSeen = now();
    this.#budget = 60_000 * minutes;
  }

  /** How many steps are still to be taken, where `planned` were. Call it before each step. */
  stepsLeft(planned: number): number {
    const [time, times, elapsed] = [this.#beginStep(), this.#times, this.#elapsed];
    times.push(time);
    if (times.length === 1) return FIRST_GUESS;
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

  dispose(): void {
    clearInterval(this.#heartbeat);
  }

  get #usualStep(): number | undefined {
    return this.#latest.toSorted((a, b) => a - b)[Math.floor((this.#latest.length - 1) / 2)];
  }

  /** Counts the time since the process was last seen running. A pause counts as one usual step. */
  #advance(): void {
    const [time, usual] = [this.now(), this.#usualStep];
    const silence = time - this.#lastSeen;
    const shortest = Math.min(PAUSE.most, Math.max(PAUSE.least, PAUSE.share * this.#budget));
    const isPause = silence > Math.max(shortest, UNUSUAL.factor * (usual ?? 0));
    this.#elapsed += isPause ? (usual ?? shortest) : silence;
    this.#lastSeen = time;
  }

  /** Returns the time on the clock of `#times`. */
  #beginStep(): number {
    this.#advance();
    const [before, usual, { wall, elapsed }] = [this.#times.at(-1), this.#usualStep, this.#stepStart];
    this.#stepStart = { wall: this.#lastSeen, elapsed: this.#elapsed };
    if (before === undefined) return 0;
    if (this.#latest.push(this.#lastSeen - wall) > UNUSUAL.amongLatest) this.#latest.shift();
    return before + Math.min(this.#elapsed - elapsed, usual ? UNUSUAL.factor * usual : Infinity);
  }
}

/** Each correction holds two samples, and costs a pass over them at every try. */
const MAX_CORRECTIONS = 20;

function dot(a: Float32Array, b: Float32Array): number {
  let sum = 0;
  for (let index = 0; index < a.length; index++) sum += a[index] * b[index];
  return sum;
}

const plus = (a: Float32Array, scale: number, b: Float32Array): Float32Array =>
  a.map((value, index) => value + scale * b[index]);

/**
 * Looks for the x at which a miss is zero, by Broyden's second method. It starts as if the miss moved with x at
 * `slope`, and learns from each try the directions in which it does not.
 */
export class RootSearch {
  /** Where to try next. */
  x: Float32Array;
  /** The try with the least miss, and the root mean square of that miss. */
  best: { x: Float32Array; miss: number };
  #previous: { x: Float32Array; miss: Float32Array } | undefined;
  readonly #corrections: [along: Float32Array, change: Float32Array][] = [];

  constructor(
    start: Float32Array,
    readonly slope: number,
  ) {
    this.x = start;
    this.best = { x: start, miss: Infinity };
  }

  /** The next try if the latest was the best so far, and else that best. */
  get result(): Float32Array {
    return this.#previous?.x === this.best.x ? this.x : this.best.x;
  }

  /** Takes the miss at `x`, and moves `x` on. */
  advance(miss: Float32Array): void {
    const { x } = this;
    const size = Math.sqrt(dot(miss, miss) / miss.length);
    if (size < this.best.miss) this.best = { x, miss: size };
    if (this.#corrections.length === MAX_CORRECTIONS) this.#corrections.length = 0;
    if (this.#previous) {
      const along = plus(miss, -1, this.#previous.miss);
      const unexplained = plus(plus(x, -1, this.#previous.x), -1, this.#moveFor(along));
      const length = dot(along, along);
      if (length > 0) this.#corrections.push([along, unexplained.map((value) => value / length)]);
    }
    this.#previous = { x, miss };
    this.x = plus(x, -1, this.#moveFor(miss));
  }

  /** The move of x that is thought to change the miss by `change`. */
  #moveFor(change: Float32Array): Float32Array {
    return this.#corrections.reduce<Float32Array>(
      (move, [along, correction]) => plus(move, dot(along, change), correction),
      change.map((value) => value / this.slope),
    );
  }
}

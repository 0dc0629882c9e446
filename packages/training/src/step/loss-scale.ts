// Dynamic loss scaling (Micikevicius et al. 2018). Powers of two, so that scaling rounds nothing.
export interface LossScale {
  value: number;
  /** Steps since it last changed. */
  age: number;
}

export const firstLossScale = (value = 2 ** 16): LossScale => ({ value, age: 0 });
const STEPS_TO_GROW = 1000;
const LARGEST = 2 ** 24;

/** Halves after an overflow, and doubles after a long stretch without one. */
export function nextLossScale({ value, age }: LossScale, overflowed: boolean): LossScale {
  if (overflowed) return { value: value / 2, age: 0 };
  return age + 1 < STEPS_TO_GROW ? { value, age: age + 1 } : { value: Math.min(LARGEST, 2 * value), age: 0 };
}

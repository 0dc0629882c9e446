/** Outlasts a task and the gap between two steps. A core that sleeps on a shared host can take as long to wake. */
const SPIN_MILLISECONDS = 3;
const LOADS_PER_CLOCK_READING = 200;

/** Watches a word for a moment, which is quicker than sleeping and waking. Returns whether it changed. */
export function spinWhileEqual(words: Int32Array, index: number, value: number): boolean {
  let deadline = 0;
  for (;;) {
    for (let load = 0; load < LOADS_PER_CLOCK_READING; load++) {
      if (Atomics.load(words, index) !== value) return true;
    }
    const now = performance.now();
    deadline ||= now + SPIN_MILLISECONDS;
    if (now > deadline) return false;
  }
}

// Moves run as dispatches, because a buffer copy would end the compute pass.
import { FLOPS_PER_ENTRY, type Launcher, perIndex, type Source } from './launcher.js';
import { countOf, cut, type Span } from './pool.js';
import { LANES, MAX_STORAGE_BUFFERS } from './shader.js';

const SLOTS = Array.from({ length: MAX_STORAGE_BUFFERS - 1 }, (_, slot) => slot);

const GATHER = perIndex(
  SLOTS.map(
    (slot) => `if (i < p.end${slot}) { y[i] = x${slot}(i${slot > 0 ? ` - p.end${slot - 1}` : ''}); }`,
  ).join(' else '),
);

/** Writes the words of `spans`, end to end, into `targets`, which lie in other buffers. */
export function copy(launcher: Launcher, spans: readonly Span[], targets: readonly Span[]): void {
  for (const [index, target] of targets.entries()) {
    const waiting = cut(spans, countOf(targets.slice(0, index)), target.count);
    for (let { start } = target; waiting.length > 0; ) {
      const taken = waiting.splice(0, SLOTS.length);
      const indices = countOf(taken);
      const sources = SLOTS.map(
        (slot): Source => ({
          name: `x${slot}`,
          format: 'u32',
          buffer: taken[slot]?.block.buffer,
          start: taken[slot]?.start ?? 0,
        }),
      );
      const ends = Object.fromEntries(SLOTS.map((slot) => [`end${slot}`, countOf(taken.slice(0, slot + 1))]));
      const outputs = [{ name: 'y', buffer: target.block.buffer, start }];
      launcher.dispatch(
        [0, Math.ceil(indices / LANES)],
        { sources, outputs, sizes: { indices, ...ends }, asBits: true, flops: FLOPS_PER_ENTRY * indices },
        GATHER,
      );
      start += indices;
    }
  }
}

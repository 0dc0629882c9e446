// Moves run as dispatches, because a buffer copy would end the compute pass.
import { FLOPS_PER_ENTRY, type Launcher, type Source } from './launcher.js';
import { countOf, cut, type Span } from './pool.js';
import { MAX_STORAGE_BUFFERS } from './shader.js';

const SLOTS = Array.from({ length: MAX_STORAGE_BUFFERS - 1 }, (_, slot) => slot);

const GATHER = SLOTS.map(
  (slot) => `if (i < p.end${slot}) { y[p.to + i] = x${slot}(i${slot > 0 ? ` - p.end${slot - 1}` : ''}); }`,
).join(' else ');

/** Writes the words of `spans`, end to end, into new `pages`. */
export function gather(launcher: Launcher, spans: readonly Span[], pages: readonly Span[]): void {
  for (const [index, page] of pages.entries()) {
    const waiting = cut(spans, countOf(pages.slice(0, index)), page.count);
    for (let to = 0; waiting.length > 0; ) {
      const taken = waiting.splice(0, SLOTS.length);
      const count = countOf(taken);
      const sources = SLOTS.map(
        (slot): Source => ({
          name: `x${slot}`,
          format: 'u32',
          buffer: taken[slot]?.block.buffer,
          start: taken[slot]?.start ?? 0,
        }),
      );
      const ends = Object.fromEntries(SLOTS.map((slot) => [`end${slot}`, countOf(taken.slice(0, slot + 1))]));
      const outputs = { y: page.block.buffer };
      launcher.eachIndex(
        count,
        { sources, outputs, sizes: { to, ...ends }, asBits: true, flops: FLOPS_PER_ENTRY * count },
        GATHER,
      );
      to += count;
    }
  }
}

/** Writes the entries of `source` into new `pages`, as float32. */
export function decode(launcher: Launcher, source: Omit<Source, 'name'>, pages: readonly Span[]): void {
  let { start } = source;
  for (const { block, count } of pages) {
    launcher.eachIndex(
      count,
      {
        sources: [{ ...source, name: 'x', start }],
        outputs: { y: block.buffer },
        flops: FLOPS_PER_ENTRY * count,
      },
      'y[i] = x(i);',
    );
    start += count;
  }
}

// Runs a shader on tensors that lie in several buffers. Its workgroups are cut into runs, and a run binds only the
// window of each tensor that it reaches. Runs end where buffers do, so only the work on a border needs a copy.
import { FORMATS } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { type Launch, type Launcher, type Place, perIndex } from './launcher.js';
import { copy } from './moves.js';
import { type BufferPool, countOf, cut, type Span } from './pool.js';
import { type Range, type Reaches, through } from './reach.js';
import { LANES } from './shader.js';
import { type Format, isPacked } from './wgsl/readers.js';

/** A tensor as a shader gets it. Each span holds whole granules. */
export interface Operand {
  shape: readonly number[];
  spans: Span[];
  format: Format;
  scale?: number;
}

export interface Work extends Omit<Launch, 'sources' | 'outputs'> {
  inputs: Record<string, Operand>;
  outputs: Record<string, Operand>;
  /** The inputs that are read four entries at a time, and the length of the runs that the quads lie in. */
  quads?: Record<string, number>;
  reach?: Reaches;
}

/** The fewest entries that can be read apart from their neighbours, and their words. */
export function granuleOf(format: Format): { entries: number; words: number } {
  if (!isPacked(format)) return { entries: 1, words: 1 };
  const { blockValues, blockBytes } = FORMATS[format];
  const blocks = blockValues === 1 ? 4 / blockBytes : 2;
  return { entries: blocks * blockValues, words: (blocks * blockBytes) / 4 };
}

/** The spans that hold a range of entries, and the entry that they begin with. */
function windowOf({ spans, format }: Operand, range?: Range): { spans: Span[]; origin: number } {
  if (!range || spans.length <= 1) return { spans, origin: 0 };
  const { entries, words } = granuleOf(format);
  const [first, end] = [Math.floor(range[0] / entries), Math.ceil(range[1] / entries)];
  return { spans: cut(spans, first * words, (end - first) * words), origin: first * entries };
}

const mebibytes = (words: number): string => `${Number((words / 2 ** 18).toPrecision(4))} MiB`;

export const tooLarge = (shape: readonly number[], words: number, pageSize: number): InputError =>
  new InputError(
    `This op needs ${mebibytes(words)} of a tensor of shape [${shape}] at once, and this adapter binds ${mebibytes(pageSize)}. ` +
      'If it holds samples, use a smaller batch or smaller images. If it holds weights, use another backend.',
  );

export class Windows {
  constructor(
    readonly launcher: Launcher,
    readonly pool: BufferPool,
  ) {}

  /** Cuts `count` units of work into runs whose windows each fit in a binding. */
  runsOf(count: number, operands: Record<string, Operand>, reach: Reaches = {}): Range[] {
    const scattered = Object.entries(operands).filter(([, { spans }]) => spans.length > 1);
    if (scattered.length === 0) return [[0, count]];
    const { pageSize } = this.pool;
    const windows = (first: number, end: number): Span[][] =>
      scattered.map(([name, operand]) => windowOf(operand, reach[name]?.(first, end)).spans);
    const needsCopy = (first: number, end: number): boolean =>
      windows(first, end).some(({ length }) => length > 1);
    const runs: Range[] = [];
    for (let first = 0, end = 1; first < count; first = end++) {
      for (const [index, words] of windows(first, end).map(countOf).entries())
        if (words > pageSize) throw tooLarge(scattered[index][1].shape, words, pageSize);
      const isOnBorder = needsCopy(first, end);
      const mayEndAt = (edge: number): boolean =>
        isOnBorder
          ? needsCopy(edge - 1, edge) && windows(first, edge).every((spans) => countOf(spans) <= pageSize)
          : !needsCopy(first, edge);
      // The steps double until one goes too far, and then halve.
      let step = 1;
      for (; end + step <= count && mayEndAt(end + step); step *= 2) end += step;
      for (; step >= 1; step /= 2) if (end + step <= count && mayEndAt(end + step)) end += step;
      runs.push([first, end]);
    }
    return runs;
  }

  /** Runs `body` on every `lane` of every `group` below `workgroups`. The reaches count in workgroups. */
  eachGroup(workgroups: number, work: Work, body: string): void {
    const { inputs, outputs, quads = {}, reach = {}, flops, ...launch } = work;
    for (const run of this.runsOf(workgroups, { ...inputs, ...outputs }, reach)) {
      const copies: { spans: Span[]; joined: Span[]; isOutput: boolean }[] = [];
      const bind = (name: string, operand: Operand): Place => {
        const { spans, origin } = windowOf(operand, reach[name]?.(...run));
        const [span] = spans.length > 1 ? this.pool.allocateScratch(countOf(spans)) : spans;
        if (spans.length > 1) {
          // An output is copied too, since a run may write only some of its window.
          copy(this.launcher, spans, [span]);
          copies.push({ spans, joined: [span], isOutput: name in outputs });
        }
        const { entries, words } = granuleOf(operand.format);
        return { name, buffer: span?.block.buffer, start: ((span?.start ?? 0) / words) * entries - origin };
      };
      const sources = Object.entries(inputs).map(([name, operand]) => {
        const place = bind(name, operand);
        const kind = quads[name] % 4 === 0 && place.start % 4 === 0 ? 'aligned' : 'ragged';
        return {
          ...place,
          format: operand.format,
          scale: operand.scale,
          quads: name in quads ? kind : undefined,
        } as const;
      });
      const places = Object.entries(outputs).map(([name, operand]) => bind(name, operand));
      const share = (run[1] - run[0]) / workgroups;
      this.launcher.dispatch(run, { ...launch, sources, outputs: places, flops: flops * share }, body);
      for (const { spans, joined, isOutput } of copies) {
        if (isOutput) copy(this.launcher, joined, spans);
        this.pool.release(joined);
      }
    }
  }

  /** Runs `body` for every `i` below `count`. The reaches count in those indices. */
  eachIndex(count: number, work: Work, body: string): void {
    const reach = through((first, end) => [first * LANES, Math.min(count, end * LANES)], work.reach);
    const sizes = { ...work.sizes, indices: count };
    this.eachGroup(Math.ceil(count / LANES), { ...work, reach, sizes }, perIndex(body));
  }
}

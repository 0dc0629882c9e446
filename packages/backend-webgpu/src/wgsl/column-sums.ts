import type * as tf from '@tensorflow/tfjs-core';
import type { Arguments, Call } from '../call.js';
import { inRows, type Reach, reaching, through } from '../reach.js';
import { LANES } from '../shader.js';

/** How many columns a workgroup may take. Fewer leave more lanes to each, which can save a second pass. */
const SPANS = [8, 4, 2, 1];
const TERMS_PER_LANE = 128;

/** The terms are laid out as [blocks, rows, columns]. */
export interface Table {
  blocks: number;
  rows: number;
  columns: number;
}

/**
 * Sums over the rows into one or two `totals` of [blocks, columns], in a fixed order.
 * `terms` is the body of a function from the index `i` to a vec2f, with a term for each total. The reaches count in terms.
 */
export function sumColumns(
  call: Call,
  { blocks, rows, columns }: Table,
  totals: tf.TensorInfo[],
  args: Omit<Arguments, 'outputs'>,
  terms: string,
): void {
  const fitting = SPANS.filter((each) => each <= Math.max(1, columns));
  const span = fitting.find((each) => (LANES / each) * TERMS_PER_LANE >= rows) ?? fitting[0];
  // A slice stays well within a binding, since a term may reach beyond its own row.
  const mostRows = Math.max(2, Math.floor(call.backend.pool.pageSize / (8 * columns)));
  const sliceRows = Math.min((LANES / span) * TERMS_PER_LANE, mostRows);
  const slices = Math.max(1, Math.ceil(rows / sliceRows));
  const spans = Math.ceil(columns / span);
  const [first, second] = slices === 1 ? totals : totals.map(() => call.allocate([blocks, slices, columns]));
  const startOf = (slice: number): number =>
    (Math.floor(slice / slices) * rows + (slice % slices) * sliceRows) * columns;
  const toTerms: Reach = (from, end) => [startOf(Math.floor(from / spans)), startOf(Math.ceil(end / spans))];
  call.eachGroup(
    blocks * slices * spans,
    {
      ...args,
      outputs: second ? { firstSums: first, secondSums: second } : { firstSums: first },
      reach: {
        ...through(toTerms, args.reach),
        ...reaching(['firstSums', 'secondSums'], inRows(spans, columns)),
      },
      sizes: { ...args.sizes, rows, columns, span, spans, slices, sliceRows },
      library: /* wgsl */ `${args.library ?? ''}
        var<workgroup> partial: array<vec2f, LANES>;
        fn termsAt(i: i32) -> vec2f { ${terms} }`,
    },
    /* wgsl */ `
    let column = group % p.spans * p.span + lane % p.span;
    let slice = group / p.spans;
    let start = slice % p.slices * p.sliceRows;
    let end = select(0, min(p.rows, start + p.sliceRows), column < p.columns);
    let origin = slice / p.slices * p.rows * p.columns + column;
    let stride = LANES / p.span;
    var sums = vec2f();
    for (var row = start + lane / p.span; row < end; row += stride) { sums += termsAt(origin + row * p.columns); }
    partial[lane] = sums;
    workgroupBarrier();
    if (lane >= p.span || column >= p.columns) { return; }
    for (var other = lane + p.span; other < LANES; other += p.span) { sums += partial[other]; }
    firstSums[slice * p.columns + column] = sums.x;
    ${second ? 'secondSums[slice * p.columns + column] = sums.y;' : ''}`,
  );
  if (slices === 1) return;
  const rest = { blocks, rows: slices, columns };
  if (second)
    sumColumns(
      call,
      rest,
      totals,
      { inputs: { first, second }, reach: reaching(['first', 'second']) },
      'return vec2f(first(i), second(i));',
    );
  else sumPlainColumns(call, rest, totals[0], first);
}

export function sumPlainColumns(call: Call, table: Table, total: tf.TensorInfo, x: tf.TensorInfo): void {
  sumColumns(call, table, [total], { inputs: { x }, reach: reaching(['x']) }, 'return vec2f(x(i), 0);');
}

/** The scalar sum of the expression `term` over every `i` below `count`. */
export function sumAll(
  call: Call,
  count: number,
  args: Omit<Arguments, 'outputs'>,
  term: string,
): tf.TensorInfo {
  const total = call.allocate([]);
  sumColumns(call, { blocks: 1, rows: count, columns: 1 }, [total], args, `return vec2f(${term}, 0);`);
  return total;
}

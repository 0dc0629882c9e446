// Cutting a job into tasks.
import type { Tasks } from '../runner.js';

/** A few microseconds of streaming, which is worth handing to another thread. */
const TASK_FLOATS = 8192;
/** Multiply-adds that take about as long. */
const TASK_PRODUCTS = 100_000;
/** More tasks than this balance no better, and each claim costs a little. */
const MAX_TASKS = 256;

/** Columns of a panel in assembly/multiply.ts. */
export const PANEL = 64;

/** Covers what assembly/multiply.ts keeps of a task's working memory. */
export const PACKING_BYTES = 3 * 2 ** 17;

export const blocksOf = (count: number, block: number): number => Math.ceil(count / block);

/** The size of the fewest even blocks of at most `limit`, rounded up to a multiple of `unit`. */
export function evenBlock(count: number, limit: number, unit: number): number {
  return Math.max(1, blocksOf(count, Math.max(1, blocksOf(count, limit)) * unit)) * unit;
}

export function overRows(items: number, floatsEach: number): Tasks {
  return {
    items,
    grain: Math.max(blocksOf(TASK_FLOATS, Math.max(1, floatsEach)), blocksOf(items, MAX_TASKS)),
  };
}

export function overEntries(items: number): Tasks {
  return { items, grain: evenBlock(items, TASK_FLOATS, 16) };
}

export function overProducts(items: number, productsEach: number): Tasks {
  return { items, grain: blocksOf(TASK_PRODUCTS, Math.max(1, productsEach)) };
}

/** Blocks of a product's result, made smaller while a thread would be left without one. */
export function productBlocks(
  rows: number,
  columns: number,
  rowLimit: number,
  columnLimit: number,
  threads: number,
): { rowBlock: number; columnBlock: number; items: number } {
  let rowBlock = evenBlock(rows, rowLimit, 4);
  let columnBlock = evenBlock(columns, columnLimit, PANEL);
  for (;;) {
    const items = blocksOf(rows, rowBlock) * blocksOf(columns, columnBlock);
    const isBalanced = items % threads === 0 || items >= 4 * threads;
    if (isBalanced || (rowBlock <= 16 && columnBlock <= 16))
      return { rowBlock, columnBlock: Math.min(columnBlock, Math.max(1, columns)), items };
    if (columnBlock > Math.max(rowBlock, PANEL)) columnBlock = PANEL * blocksOf(columnBlock, 2 * PANEL);
    // Halves and quarters of a panel never cross into the next.
    else if (rowBlock <= 16) columnBlock /= 2;
    else rowBlock = 4 * blocksOf(rowBlock, 8);
  }
}

/** Tasks to aim for in a long sum. It is a constant, so that the order of the sum depends on shapes alone. */
const SUM_TASKS = 8;

/** Terms in each part of a sum whose result has `blocks` blocks. */
export function partLength(terms: number, blocks: number, shortest: number): number {
  const affordable = 2 ** Math.floor(Math.log2(Math.max(1, terms / shortest)));
  return Math.max(1, blocksOf(terms, Math.min(affordable, blocksOf(SUM_TASKS, blocks))));
}

// How a product is shared among workgroups.
import { TILE } from './tiles.js';

/** The values of k that a workgroup loads at a time. */
export const STEP = 16;
export const THIN_TILE = 8;

/** Fewer leave most of a GPU idle. */
const FEWEST_WORKGROUPS = 64;
/** Enough to occupy a large one. */
const BUSY_WORKGROUPS = 512;
/** Under this many multiply-adds, a second dispatch costs more than it saves. */
const WORTH_SPLITTING = 2 ** 17;
const MOST_SLICES = 32;
const LONG_SLICE = 256;

export interface Extent {
  rows: number;
  columns: number;
  depth: number;
}

export interface Plan {
  /** A result is the sum of its slices' sums. */
  sliceDepth: number;
  /** Each slice has workgroups of its own, and a second dispatch adds them up. */
  isSplit: boolean;
  isThin: boolean;
}

const tilesOf = ({ rows, columns }: Extent, height = TILE): number =>
  Math.ceil(rows / height) * Math.ceil(columns / TILE);
const isSmall = ({ rows, columns, depth }: Extent): boolean => rows * columns * depth < WORTH_SPLITTING;

/** For rows that are samples. The slices depend on the depth alone, so a row's bits do not depend on the batch. */
export function planForSamples(extent: Extent): Plan {
  const sliceDepth = STEP * Math.max(1, Math.ceil(extent.depth / STEP / MOST_SLICES));
  const slices = Math.ceil(extent.depth / sliceDepth);
  const isIdle = !isSmall(extent) && tilesOf(extent) < FEWEST_WORKGROUPS;
  const isSplit =
    isIdle && slices > 1 && (sliceDepth > 2 * STEP || tilesOf(extent, THIN_TILE) < FEWEST_WORKGROUPS);
  const isThin =
    extent.rows <= THIN_TILE || (isIdle && tilesOf(extent) * (isSplit ? slices : 1) < FEWEST_WORKGROUPS);
  return { sliceDepth, isSplit, isThin };
}

/** For a weight's gradient, which is small and has a long sum. */
export function planForWeights(extent: Extent): Plan {
  const [tiles, { depth }] = [tilesOf(extent), extent];
  const slices = Math.max(
    Math.ceil(FEWEST_WORKGROUPS / tiles),
    Math.min(Math.floor(BUSY_WORKGROUPS / tiles), Math.floor(depth / LONG_SLICE)),
  );
  const isSplit = slices > 1 && depth > 1 && !isSmall(extent);
  return {
    sliceDepth: isSplit ? Math.max(1, Math.floor(depth / slices)) : LONG_SLICE,
    isSplit,
    isThin: false,
  };
}

import { gemm, TILE_COLUMNS } from './gemm';
import { Address, at, atOrZeros, roundUp, scratch } from './memory';
import { holdLoops, nativeLanes, releaseLoops } from './native';
import { packRows, transpose } from './runs';

/** Columns of a panel of B: those of the widest register tile. In step with src/kernels/tasks.ts. */
export const PANEL = 64;
/** As B's step between columns, it says that B is in panels already, each `bStride` after the last. */
const IN_PANELS = 0;

/** The terms that are summed in one pass over C. */
export const DEPTH = 256;
const PANEL_FLOATS = DEPTH * PANEL;
const PACKED_ROWS = 256;
/** Not a power of two, so that rows fall into different cache sets. */
const PACKED_STRIDE = DEPTH + 16;
/** A's columns are read in place if they are at most this far apart, and its rows likewise. */
const NEAR_COLUMNS = 64;
const NEAR_ROWS = 511;

/** The scratch memory that `multiply` leaves to its caller. */
// @inline
export function callerScratch(): Address {
  return at(scratch, PANEL_FLOATS + PACKED_ROWS * PACKED_STRIDE);
}

// @inline
export function entryOfB(b: Address, stride: i32, step: i32, k: i32, column: i32): Address {
  if (step !== IN_PANELS) return at(b, k * stride + column * step);
  return at(b, (column / PANEL) * stride + k * PANEL + (column % PANEL));
}

/** `gemm` for operands of any size. B[k, j] is at k·bStride + j·bStep. Each operand has one unit stride. */
export function multiply(
  c: Address,
  cStride: i32,
  start: Address,
  startStride: i32,
  a: Address,
  aStride: i32,
  aStep: i32,
  b: Address,
  bStride: i32,
  bStep: i32,
  rows: i32,
  columns: i32,
  depth: i32,
): void {
  const tileColumns = nativeLanes === 16 ? PANEL : TILE_COLUMNS;
  const packsA = rows <= PACKED_ROWS && (aStep > NEAR_COLUMNS || (aStride > NEAR_ROWS && columns > PANEL));
  const rowStride = bStep === IN_PANELS ? PANEL : bStride;
  const packsB = bStep > 1 || (rows > 4 && rowStride > (bStep === IN_PANELS ? tileColumns : PANEL));
  const sweep = packsB ? tileColumns : bStep === IN_PANELS ? PANEL : columns;
  holdLoops();
  for (let k = 0; k < depth; k += DEPTH) {
    const count = min(DEPTH, depth - k);
    const block = packsA ? at(scratch, PANEL_FLOATS) : at(a, k * aStep);
    if (packsA && aStep === 1) packRows(block, PACKED_STRIDE, at(a, k), aStride, rows, count);
    else if (packsA) transpose(block, PACKED_STRIDE, at(a, k * aStep), aStep, count, rows);
    const nextA = at(a, aStep === 1 ? rows * (aStride + k) : (k + DEPTH) * aStep);
    const aFloats = aStep === 1 ? (aStride === depth ? rows * count : 0) : aStep === rows ? rows * count : 0;
    for (let column = 0; column < columns; column += sweep) {
      const width = min(sweep, columns - column);
      const source = entryOfB(b, bStride, bStep, k, column);
      // Meanwhile it fetches the next panel of B, if that is a run. If not, it fetches its share of A's next block.
      let floats = (aFloats / columns) * width;
      let ahead = at(nextA, (aFloats / columns) * column);
      if (bStep === IN_PANELS) {
        const next = roundUp(column + 1, PANEL);
        floats = column % PANEL === 0 ? count * PANEL : 0;
        ahead = entryOfB(b, bStride, bStep, next < columns ? k : k + DEPTH, next < columns ? next : 0);
      }
      if (bStep > 1) transpose(scratch, sweep, source, bStep, width, count);
      else if (packsB) packRows(scratch, sweep, source, rowStride, count, width);
      gemm(
        at(c, column),
        cStride,
        atOrZeros(k === 0 ? start : c, column),
        k === 0 ? startStride : cStride,
        block,
        packsA ? PACKED_STRIDE : aStride,
        packsA ? 1 : aStep,
        packsB ? scratch : source,
        packsB ? sweep : rowStride,
        rows,
        width,
        count,
        ahead,
        floats,
      );
    }
  }
  releaseLoops();
}

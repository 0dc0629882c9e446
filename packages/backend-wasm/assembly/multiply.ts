import { gemm, PANEL } from './gemm';
import { Address, at, atOrZeros, scratch } from './memory';
import { holdLoops, Loop, native, nativeLanes, releaseLoops } from './native';
import { transpose } from './runs';

/** A panel of B is DEPTH rows of one or two cache lines, which stay in the first-level cache. */
export const DEPTH = 256;
const PANEL_FLOATS = DEPTH * 2 * PANEL;
const PACKED_ROWS = 128;
/** Not a power of two, so that rows fall into different cache sets. */
const PACKED_STRIDE = DEPTH + 16;
/** Rows at most this far apart are read in place. */
const NEAR = 64;

/** The scratch memory that `multiply` leaves to its caller. */
// @inline
export function callerScratch(): Address {
  return at(scratch, PANEL_FLOATS + PACKED_ROWS * PACKED_STRIDE);
}

/** Always a whole panel: what is read past the last column is never used. */
function packPanel(panel: Address, panelWidth: i32, b: Address, stride: i32, depth: i32, width: i32): void {
  if (native(Loop.PackPanel, panel, panelWidth, b, stride, depth, width)) return;
  for (let k = 0; k < depth; k++) {
    const row = at(b, k * stride);
    const to = at(panel, k * PANEL);
    v128.store(to, v128.load(row));
    v128.store(to, v128.load(row, 16), 16);
    v128.store(to, v128.load(row, 32), 32);
    v128.store(to, v128.load(row, 48), 48);
  }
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
  const panel = scratch;
  const panelWidth = max(PANEL, 2 * nativeLanes);
  const packsA = aStep > NEAR && rows <= PACKED_ROWS;
  const blockStride = packsA ? PACKED_STRIDE : aStride;
  const blockStep = packsA ? 1 : aStep;
  holdLoops();
  for (let k = 0; k < depth; k += DEPTH) {
    const count = min(DEPTH, depth - k);
    const block = packsA ? at(scratch, PANEL_FLOATS) : at(a, k * aStep);
    if (packsA) transpose(block, PACKED_STRIDE, at(a, k * aStep), aStep, count, rows);
    const sum = k === 0 ? start : c;
    const sumStride = k === 0 ? startStride : cStride;
    if (bStep === 1 && (bStride <= NEAR || rows <= 4)) {
      gemm(
        c,
        cStride,
        sum,
        sumStride,
        block,
        blockStride,
        blockStep,
        at(b, k * bStride),
        bStride,
        rows,
        columns,
        count,
      );
      continue;
    }
    for (let column = 0; column < columns; column += panelWidth) {
      const width = min(panelWidth, columns - column);
      const source = at(b, k * bStride + column * bStep);
      if (bStep === 1) packPanel(panel, panelWidth, source, bStride, count, width);
      else transpose(panel, panelWidth, source, bStep, width, count);
      gemm(
        at(c, column),
        cStride,
        atOrZeros(sum, column),
        sumStride,
        block,
        blockStride,
        blockStep,
        panel,
        panelWidth,
        rows,
        width,
        count,
      );
    }
  }
  releaseLoops();
}

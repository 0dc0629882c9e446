// The tiled matrix product behind convolution, linear layers and attention.
import type * as tf from '@tensorflow/tfjs-core';
import type { Arguments, Call } from '../call.js';
import { sumPlainColumns } from './column-sums.js';

/** A workgroup makes 32×32 results, each of its 64 lanes 4×4 of them. */
const TILE = 32;
/** Enough workgroups to occupy a large GPU. */
const BUSY_WORKGROUPS = 512;
const SLICE_POSITIONS = 2048;

/** result(part, row, column) = Σₖ left(part, row, k)·right(part, k, column), given as bodies of WGSL functions. */
export interface Product {
  rows: number;
  columns: number;
  depth: number;
  /** How many separate products there are. */
  parts?: number;
  /** Returns the entry at `part`, `row` and `k`. */
  left: string;
  /** Returns the entry at `part`, `k` and `column`. */
  right: string;
  /** Writes `value`, the result at `part`, `row` and `column`. */
  store: string;
}

const MULTIPLY_TILE = /* wgsl */ `
  let tiles = p.rowTiles * p.columnTiles;
  let part = group / tiles;
  let top = group % tiles / p.columnTiles * TILE;
  let side = group % p.columnTiles * TILE;
  let down = lane / QUADS;
  let across = lane % QUADS;
  let row = top + 4 * down;
  let column = side + 4 * across;
  var sums = mat4x4f();
  for (var start = 0; start < p.depth; start += STEP) {
    let steps = min(STEP, p.depth - start);
    // Neighbouring lanes take neighbouring k on the left and neighbouring columns on the right, as memory lies.
    var leftQuad = vec4f();
    var rightQuad = vec4f();
    for (var n = 0; n < 4; n++) {
      if (across < steps && row + n < p.rows) { leftQuad[n] = left(part, row + n, start + across); }
      if (down < steps && column + n < p.columns) { rightQuad[n] = right(part, start + down, column + n); }
    }
    leftTile[across][down] = leftQuad;
    rightTile[down][across] = rightQuad;
    workgroupBarrier();
    if (row < p.rows && column < p.columns) {
      for (var k = 0; k < steps; k++) {
        let a = leftTile[k][down];
        let b = rightTile[k][across];
        sums += mat4x4f(a.x * b, a.y * b, a.z * b, a.w * b);
      }
    }
    workgroupBarrier();
  }
  for (var m = 0; m < min(4, p.rows - row); m++) {
    for (var n = 0; n < min(4, p.columns - column); n++) { store(part, row + m, column + n, sums[m][n]); }
  }`;

/** Each result is summed in the order of k, so it does not depend on the other rows. */
export function multiply(call: Call, product: Product, args: Arguments): void {
  const { rows, columns, depth, parts = 1, left, right, store } = product;
  const [rowTiles, columnTiles] = [Math.ceil(rows / TILE), Math.ceil(columns / TILE)];
  const library = /* wgsl */ `${args.library ?? ''}
    const TILE = ${TILE};
    const QUADS = TILE / 4;
    // Each lane loads one quad of each tile.
    const STEP = LANES / QUADS;
    var<workgroup> leftTile: array<array<vec4f, QUADS>, STEP>;
    var<workgroup> rightTile: array<array<vec4f, QUADS>, STEP>;
    fn left(part: i32, row: i32, k: i32) -> f32 { ${left} }
    fn right(part: i32, k: i32, column: i32) -> f32 { ${right} }
    fn store(part: i32, row: i32, column: i32, value: f32) { ${store} }`;
  const sizes = { ...args.sizes, rows, columns, depth, rowTiles, columnTiles };
  call.eachGroup(parts * rowTiles * columnTiles, { ...args, sizes, library }, MULTIPLY_TILE);
}

/**
 * dw(row, column) = Σ input(position, row)·dy(position, column), where `input` is the body of a WGSL function.
 * The result is small and the sum is long, so slices of the sum run side by side.
 */
export function weightGradient(
  call: Call,
  { shape, dy, input }: { shape: number[]; dy: tf.TensorInfo; input: string },
  args: Omit<Arguments, 'outputs'>,
): tf.TensorInfo {
  const rowsOf = (axes: number[]): number => axes.slice(0, -1).reduce((product, size) => product * size, 1);
  const [rows, columns, positions] = [rowsOf(shape), shape[shape.length - 1], rowsOf(dy.shape)];
  const tiles = Math.ceil(rows / TILE) * Math.ceil(columns / TILE);
  const parts = Math.max(
    1,
    Math.min(Math.floor(BUSY_WORKGROUPS / tiles), Math.ceil(positions / SLICE_POSITIONS)),
  );
  const total = call.allocate(shape);
  const dw = parts === 1 ? total : call.allocate([parts, rows, columns]);
  const atPosition = 'let position = part * p.depth + k; if (position >= p.positions) { return 0; }';
  multiply(
    call,
    {
      rows,
      columns,
      parts,
      depth: Math.ceil(positions / parts),
      left: `${atPosition} ${input}`,
      right: `${atPosition} return dy[position * p.columns + column];`,
      store: 'dw[(part * p.rows + row) * p.columns + column] = value;',
    },
    { ...args, inputs: { ...args.inputs, dy }, outputs: { dw }, sizes: { ...args.sizes, positions } },
  );
  if (parts > 1) sumPlainColumns(call, { blocks: 1, rows: parts, columns: rows * columns }, total, dw);
  return total;
}

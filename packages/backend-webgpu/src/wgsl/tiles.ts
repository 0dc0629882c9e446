// Two tiles in workgroup memory, and their product. A workgroup makes 32×32 results, each of its 64 lanes 4×4 of them.

export const TILE = 32;

/** What the four entries of an operand's quad differ in: the summed index k, or the row or column. */
export type Along = 'depth' | 'side';

/**
 * The block of 4×4 for k from 4·q and sides from 4·s is at `[4·q…4·q + 3][s]`, as quads of either kind.
 * The ninth quad of a line is spare, and spreads the lanes over the memory's banks.
 */
export const tilesOf = (step: number): string => /* wgsl */ `
  const TILE = ${TILE};
  const STEP = ${step};
  var<workgroup> leftTile: array<array<vec4f, 9>, STEP>;
  var<workgroup> rightTile: array<array<vec4f, 9>, STEP>;

  // In the order of k, whatever the shape of the tile.
  fn addRow(sum: vec4f, a: vec4f, b: mat4x4f) -> vec4f {
    return fma(a.wwww, b[3], fma(a.zzzz, b[2], fma(a.yyyy, b[1], fma(a.xxxx, b[0], sum))));
  }`;

/** Where the quad that starts at `k` and `side` goes. */
export const slotOf = (along: Along, k: string, side: string): string =>
  `[${along === 'depth' ? `${k} + (${side} & 3)` : k}][${side} >> 2]`;

function blockOf(tile: string, side: string, isTransposed: boolean): string {
  const block = `mat4x4f(${[0, 1, 2, 3].map((n) => `${tile}[k + ${n}][${side}]`).join(', ')})`;
  return isTransposed ? `transpose(${block})` : block;
}

/**
 * Adds the product of the tiles, for k below `depth`, to `sums`, which holds a quad of columns for each of the
 * lane's rows. A thin tile has 8 rows, one to a lane.
 */
export function multiplyTiles(
  sums: string,
  depth: string,
  { left, right, isThin = false }: { left: Along; right: Along; isThin?: boolean },
): string {
  const rows = isThin
    ? `${sums}[0] = addRow(${sums}[0], leftTile${slotOf('depth', 'k', '(lane >> 3)')}, b);`
    : `let a = ${blockOf('leftTile', 'lane >> 3', left === 'side')};
       ${[0, 1, 2, 3].map((n) => `${sums}[${n}] = addRow(${sums}[${n}], a[${n}], b);`).join('\n')}`;
  return /* wgsl */ `
    for (var k = 0; k < ${depth}; k += 4) {
      let b = ${blockOf('rightTile', 'lane & 7', right === 'depth')};
      ${rows}
    }`;
}

// Winograd's F(4×4, 3×3) (Lavin and Gray 2016): Y = Aᵀ[(G·g·Gᵀ) ⊙ (Bᵀ·d·B)]A, with 36 products for 16 pixels.
// Each of the 36 positions has a plane, a matrix over tiles and channels. Lanes are channels.

import { Address, at, blocksOf, scratch, ZEROS } from './memory';
import { Loop, native } from './native';
import { add, mulAdd, read, splat, sub, times, write } from './vector';

export const MAX_TILES = 32;
export const MAX_CHANNELS = 64;
/** The extra cache line puts the planes into different cache sets. */
export const PLANE = MAX_TILES * MAX_CHANNELS + 16;
/** Distances in the staging area, which holds one tile between the two passes of a transform. */
export const CELL = MAX_CHANNELS;
export const LINE = 6 * CELL;
/** A constant offset in a load costs no instruction, where `read` costs one. */
export const CELL_BYTES = 4 * CELL;
export const PLANE_BYTES = 4 * PLANE;

/** Ahead of the planes in scratch memory. In step with src/kernels/winograd.ts. */
const STAGING_FLOATS = 6 * LINE;
const TILE_LIST_FLOATS = 256;

// @inline
export function staging(): Address {
  return scratch;
}

// @inline
export function tileListArea(): Address {
  return at(scratch, STAGING_FLOATS);
}

/** A set of 36 planes. Three sets fit the second-level cache. */
// @inline
export function planeSet(index: i32): Address {
  return at(scratch, STAGING_FLOATS + TILE_LIST_FLOATS + index * 36 * PLANE);
}

/** A wide convolution keeps a set of planes for each block of tiles and channels. This is a tile's row in its first. */
// @inline
export function tileInSets(sets: Address, tile: i32, channel: i32, channels: i32): Address {
  const set = (tile / MAX_TILES) * blocksOf(channels, MAX_CHANNELS) + channel / MAX_CHANNELS;
  return at(sets, set * 36 * PLANE + (tile % MAX_TILES) * MAX_CHANNELS);
}

// @inline
function writeBTransposed(
  to: Address,
  step: i32,
  d0: v128,
  d1: v128,
  d2: v128,
  d3: v128,
  d4: v128,
  d5: v128,
): void {
  const even = sub(d4, d2);
  const odd = sub(d3, d1);
  write(to, 0, mulAdd(sub(d0, d2), splat(4), even));
  write(to, 5 * step, sub(sub(d5, d3), times(odd, 4)));
  const twiceOdd = add(odd, odd);
  write(to, 3 * step, add(even, twiceOdd));
  write(to, 4 * step, sub(even, twiceOdd));
  const farEven = sub(d4, times(d2, 4));
  const farOdd = sub(d3, times(d1, 4));
  write(to, step, add(farEven, farOdd));
  write(to, 2 * step, sub(farEven, farOdd));
}

// @inline
export function pixelOrZeros(corner: Address, offset: i32, isInside: bool, row: i32, height: i32): Address {
  return select<Address>(at(corner, offset), ZEROS, (<i32>isInside & <i32>(<u32>row < <u32>height)) !== 0);
}

/** Bᵀ·d for one column of six pixels, into the staging area. */
// @inline
function stageColumn(
  cell: Address,
  p0: Address,
  p1: Address,
  p2: Address,
  p3: Address,
  p4: Address,
  p5: Address,
  count: i32,
): void {
  let c = 0;
  do {
    writeBTransposed(
      at(cell, c),
      LINE,
      read(p0, c),
      read(p1, c),
      read(p2, c),
      read(p3, c),
      read(p4, c),
      read(p5, c),
    );
    c += 4;
  } while (c < count);
}

/** Bᵀ·d·B for the 6×6 pixels from (top, left) on, and `count` channels. */
export function transformInput(
  to: Address,
  image: Address,
  top: i32,
  left: i32,
  height: i32,
  width: i32,
  channels: i32,
  count: i32,
): void {
  if (native(Loop.TransformInput, to, image, top, left, height, width, channels, count)) return;
  const stage = staging();
  const down = width * channels;
  const hasAllRows = top >= 0 && top + 6 <= height;
  for (let column = 0; column < 6; column++) {
    const isInside = <u32>(left + column) < <u32>width;
    const corner = at(image, top * down + (left + column) * channels);
    const cell = at(stage, column * CELL);
    if (isInside && hasAllRows) {
      stageColumn(
        cell,
        corner,
        at(corner, down),
        at(corner, 2 * down),
        at(corner, 3 * down),
        at(corner, 4 * down),
        at(corner, 5 * down),
        count,
      );
      continue;
    }
    stageColumn(
      cell,
      pixelOrZeros(corner, 0, isInside, top, height),
      pixelOrZeros(corner, down, isInside, top + 1, height),
      pixelOrZeros(corner, 2 * down, isInside, top + 2, height),
      pixelOrZeros(corner, 3 * down, isInside, top + 3, height),
      pixelOrZeros(corner, 4 * down, isInside, top + 4, height),
      pixelOrZeros(corner, 5 * down, isInside, top + 5, height),
      count,
    );
  }
  for (let row = 0; row < 6; row++) {
    let d = at(stage, row * LINE);
    let target = at(to, row * 6 * PLANE);
    const end = at(d, count);
    do {
      writeBTransposed(
        target,
        PLANE,
        v128.load(d),
        v128.load(d, CELL_BYTES),
        v128.load(d, 2 * CELL_BYTES),
        v128.load(d, 3 * CELL_BYTES),
        v128.load(d, 4 * CELL_BYTES),
        v128.load(d, 5 * CELL_BYTES),
      );
      d += 16;
      target += 16;
    } while (end - d > 0);
  }
}

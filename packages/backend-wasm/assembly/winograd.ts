// Winograd's F(4×4, 3×3) (Lavin and Gray 2016): Y = Aᵀ[(G·g·Gᵀ) ⊙ (Bᵀ·d·B)]A, with 36 products for 16 pixels.
// Each of the 36 positions has a plane, a matrix over tiles and channels. Lanes are channels.
import { Address, at, scratch, ZEROS } from './memory';
import { add, mulAdd, read, splat, sub, times, write } from './vector';

export const MAX_TILES = 32;
export const MAX_CHANNELS = 64;
/** The extra cache line puts the planes into different cache sets. */
export const PLANE = MAX_TILES * MAX_CHANNELS + 16;
/** Distances in the staging area, which holds one tile between the two passes of a transform. */
export const CELL = MAX_CHANNELS;
export const LINE = 6 * CELL;

// @inline
export function staging(): Address {
  return scratch;
}

/** One of three sets of 36 planes, which together fit the second-level cache. */
// @inline
export function planeSet(index: i32): Address {
  return at(scratch, 6 * LINE + index * 36 * PLANE);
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
  const stage = staging();
  const down = width * channels;
  for (let column = 0; column < 6; column++) {
    const isInside = <u32>(left + column) < <u32>width;
    const corner = at(image, top * down + (left + column) * channels);
    const p0 = pixelOrZeros(corner, 0, isInside, top, height);
    const p1 = pixelOrZeros(corner, down, isInside, top + 1, height);
    const p2 = pixelOrZeros(corner, 2 * down, isInside, top + 2, height);
    const p3 = pixelOrZeros(corner, 3 * down, isInside, top + 3, height);
    const p4 = pixelOrZeros(corner, 4 * down, isInside, top + 4, height);
    const p5 = pixelOrZeros(corner, 5 * down, isInside, top + 5, height);
    const cell = at(stage, column * CELL);
    for (let c = 0; c < count; c += 4) {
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
    }
  }
  for (let row = 0; row < 6; row++) {
    for (let c = 0; c < count; c += 4) {
      const d = at(stage, row * LINE + c);
      writeBTransposed(
        at(to, row * 6 * PLANE + c),
        PLANE,
        read(d, 0),
        read(d, CELL),
        read(d, 2 * CELL),
        read(d, 3 * CELL),
        read(d, 4 * CELL),
        read(d, 5 * CELL),
      );
    }
  }
}

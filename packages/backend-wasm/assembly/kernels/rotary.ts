import { Address, at } from '../memory';
import { mul, mulAdd, read, sub, times, writeBelow } from '../vector';

/** Pair i of a head is its channels i and i + pairs. */
// @inline
function turnHalves(
  y: Address,
  x: Address,
  cos: Address,
  sin: Address,
  sign: f32,
  width: i32,
  pairs: i32,
): void {
  for (let pair = 0; pair < pairs; pair += 4) {
    const c = read(cos, pair);
    const s = times(read(sin, pair), sign);
    for (let head = 0; head < width; head += 2 * pairs) {
      const a = read(x, head + pair);
      const b = read(x, head + pairs + pair);
      writeBelow(at(y, head), pair, pairs, sub(mul(a, c), mul(b, s)));
      writeBelow(at(y, head + pairs), pair, pairs, mulAdd(a, s, mul(b, c)));
    }
  }
}

// @inline
function eachTwice(lanes: v128): v128 {
  return v128.shuffle<f32>(lanes, lanes, 0, 0, 1, 1);
}

/** Pair i of a head is its channels 2i and 2i + 1, so a vector holds two pairs. */
// @inline
function turnNeighbours(
  y: Address,
  x: Address,
  cos: Address,
  sin: Address,
  sign: f32,
  width: i32,
  pairs: i32,
): void {
  for (let pair = 0; pair < pairs; pair += 2) {
    const c = eachTwice(read(cos, pair));
    const s = mul(eachTwice(read(sin, pair)), f32x4(-sign, sign, -sign, sign));
    for (let head = 0; head < width; head += 2 * pairs) {
      const lanes = read(x, head + 2 * pair);
      const swapped = v128.shuffle<f32>(lanes, lanes, 1, 0, 3, 2);
      writeBelow(at(y, head), 2 * pair, 2 * pairs, mulAdd(lanes, c, mul(swapped, s)));
    }
  }
}

/** Items are tokens, which go round the `tableRows` rows of cos and sin. A `sign` of −1 turns back. */
export function rotary(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  cos: Address,
  sin: Address,
  tableRows: i32,
  width: i32,
  pairs: i32,
  inHalves: i32,
  sign: f32,
): void {
  for (let token = begin; token < end; token++) {
    const row = token * width;
    const angles = (token % tableRows) * pairs;
    if (inHalves) turnHalves(at(y, row), at(x, row), at(cos, angles), at(sin, angles), sign, width, pairs);
    else turnNeighbours(at(y, row), at(x, row), at(cos, angles), at(sin, angles), sign, width, pairs);
  }
}

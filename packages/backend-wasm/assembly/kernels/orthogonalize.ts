import { Address, at, roundUp, ZEROS } from '../memory';
import { callerScratch, multiply } from '../multiply';

// As in backend/src/ops/orthogonalize.ts.
const A: f32 = 3.4445;
const B: f32 = -4.775;
const C: f32 = 2.0315;
const ITERATIONS = 5;
const LEAST_SQUARED_NORM: f32 = 1e-30;

function multiplySquares(to: Address, left: Address, right: Address, side: i32): void {
  multiply(to, side, ZEROS, 0, left, side, 1, right, side, 1, side, side, side);
}

/** to = p·first + q·second, in whole vectors. */
function mix(to: Address, p: f32, first: Address, q: f32, second: Address, count: i32): void {
  for (let index = 0; index < count; index += 4) {
    const left = f32x4.mul(f32x4.splat(p), v128.load(at(first, index)));
    const right = f32x4.mul(f32x4.splat(q), v128.load(at(second, index)));
    v128.store(at(to, index), f32x4.add(left, right));
  }
}

/** An item is a matrix. `parts` has its offset, rows and columns. */
export function orthogonalize(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  parts: Address,
  scales: Address,
): void {
  for (let item = begin; item < end; item++) {
    const offset = load<i32>(at(parts, 3 * item));
    const rows = load<i32>(at(parts, 3 * item + 1));
    const columns = load<i32>(at(parts, 3 * item + 2));
    const matrix = at(x, offset);
    const isTall = columns <= rows;
    const side = min(rows, columns);
    const count = side * side;
    const gram = callerScratch();
    const factor = at(gram, roundUp(count, 16));
    let product = at(factor, roundUp(count, 16));
    let spare = at(product, roundUp(count, 16));

    if (isTall) multiply(gram, side, ZEROS, 0, matrix, 1, columns, matrix, columns, 1, side, side, rows);
    else multiply(gram, side, ZEROS, 0, matrix, columns, 1, matrix, 1, columns, side, side, columns);
    let squaredNorm: f32 = 0;
    for (let index = 0; index < count; index += side + 1) squaredNorm += load<f32>(at(gram, index));
    squaredNorm = max(squaredNorm, LEAST_SQUARED_NORM);
    mix(gram, 1 / squaredNorm, gram, 0, gram, count);

    for (let iteration = 1; iteration <= ITERATIONS; iteration++) {
      multiplySquares(factor, gram, gram, side);
      mix(factor, C, factor, B, gram, count);
      for (let index = 0; index < count; index += side + 1)
        store<f32>(at(factor, index), load<f32>(at(factor, index)) + A);
      if (iteration === 1)
        mix(spare, load<f32>(at(scales, item)) / sqrt(squaredNorm), factor, 0, factor, count);
      else multiplySquares(spare, product, factor, side);
      const before = product;
      product = spare;
      spare = before;
      if (iteration === ITERATIONS) break;
      multiplySquares(spare, gram, factor, side);
      multiplySquares(gram, factor, spare, side);
    }

    const to = at(y, offset);
    if (isTall) multiply(to, columns, ZEROS, 0, matrix, columns, 1, product, side, 1, rows, columns, side);
    else multiply(to, columns, ZEROS, 0, product, 1, side, matrix, columns, 1, rows, columns, side);
  }
}

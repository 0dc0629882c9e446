import { Address, at } from '../memory';
import { rowOffset } from '../strided';
import { add, div, mul, read, sub, write, writeBelow } from '../vector';

/** In step with OPERATOR_CODES in src/kernels/arithmetic.ts. */
enum Operator {
  Add = 0,
  Subtract = 1,
  Multiply = 2,
  Divide = 3,
}

// @inline
function operate(a: v128, b: v128, operator: Operator): v128 {
  if (operator === Operator.Add) return add(a, b);
  if (operator === Operator.Subtract) return sub(a, b);
  return operator === Operator.Multiply ? mul(a, b) : div(a, b);
}

/** a ∘ b with broadcasting. Along a row of `count` entries, each step is 1 or 0. Items are entries of y. */
export function arithmetic(
  begin: i32,
  end: i32,
  y: Address,
  a: Address,
  b: Address,
  operator: i32,
  rank: i32,
  sizes: Address,
  aStrides: Address,
  bStrides: Address,
  count: i32,
  aStep: i32,
  bStep: i32,
): void {
  for (let row = begin / count; row * count < end; row++) {
    const aRow = at(a, rowOffset(row, rank, sizes, aStrides));
    const bRow = at(b, rowOffset(row, rank, sizes, bStrides));
    const to = at(y, row * count);
    const last = min(count, end - row * count);
    let index = max(0, begin - row * count);
    // Summing two gradients is by far the commonest case, so it has a loop without branches.
    if (operator === Operator.Add && aStep && bStep) {
      for (; index + 4 <= last; index += 4) write(to, index, add(read(aRow, index), read(bRow, index)));
    }
    for (; index < last; index += 4) {
      const left = aStep ? read(aRow, index) : v128.load32_splat(aRow);
      const right = bStep ? read(bRow, index) : v128.load32_splat(bRow);
      writeBelow(to, index, last, operate(left, right, operator));
    }
  }
}

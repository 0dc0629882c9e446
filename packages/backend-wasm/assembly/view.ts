// Reading a tensor by strides, which is how slices, transposes and broadcasts differ from it.
import { Address, at } from './memory';
import { copyRun, fillRun } from './runs';

/** A list of whole numbers: the rank, which is at least 2, then each axis's size and stride, from the last axis on. */
export type View = Address;

// @inline
function sizeAt(view: View, axis: i32): i32 {
  return load<i32>(at(view, 2 * axis), 4);
}

// @inline
function strideAt(view: View, axis: i32): i32 {
  return load<i32>(at(view, 2 * axis), 8);
}

/** Where the view's entry number `index` lies, when the `skipped` last axes are not counted. */
// @inline
export function offsetOf(view: View, index: i32, skipped: i32 = 0): i32 {
  const outermost = load<i32>(view) - 1;
  let offset = 0;
  let rest = index;
  for (let axis = skipped; axis < outermost; axis++) {
    const carry = rest / sizeAt(view, axis);
    offset += (rest - carry * sizeAt(view, axis)) * strideAt(view, axis);
    rest = carry;
  }
  return offset + rest * strideAt(view, outermost);
}

/** Copies the entries [begin, end) of a view of x to `target`. */
export function readView(target: Address, x: Address, view: View, begin: i32, end: i32): void {
  const columns = sizeAt(view, 0);
  const step = strideAt(view, 0);
  const rows = sizeAt(view, 1);
  const stride = strideAt(view, 1);
  let column = begin % columns;
  let row = (begin / columns) % rows;
  let left = end - begin;
  let to = target;
  for (let plane = begin / columns / rows; left > 0; plane++) {
    const corner = at(x, offsetOf(view, plane, 2));
    for (; row < rows && left > 0; row++) {
      const source = at(corner, row * stride + column * step);
      const count = min(columns - column, left);
      if (step === 1) copyRun(to, source, count);
      else if (step === 0) fillRun(to, v128.load32_splat(source), count);
      else
        for (let index = 0; index < count; index++)
          store<i32>(at(to, index), load<i32>(at(source, index * step)));
      to = at(to, count);
      left -= count;
      column = 0;
    }
    row = 0;
  }
}

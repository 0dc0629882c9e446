import { Address, at } from '../memory';
import { copyRun } from '../runs';

/** Items are rows of y. */
export function upsample(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
): void {
  for (let row = begin; row < end; row++) {
    const source = at(x, ((row / outHeight) * height + ((row % outHeight) >> 1)) * width * channels);
    for (let column = 0; column < outWidth; column++) {
      copyRun(at(y, (row * outWidth + column) * channels), at(source, (column >> 1) * channels), channels);
    }
  }
}

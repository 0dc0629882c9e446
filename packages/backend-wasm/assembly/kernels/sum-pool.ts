import { Address, at, blocksOf } from '../memory';
import { add, read, times, writeBelow } from '../vector';

/** Items are rows of y. */
export function sumPool(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  height: i32,
  width: i32,
  channels: i32,
  scale: f32,
): void {
  const outHeight = blocksOf(height, 2);
  const outWidth = blocksOf(width, 2);
  for (let row = begin; row < end; row++) {
    const top = 2 * (row % outHeight);
    const hasBelow = top + 1 < height;
    for (let column = 0; column < outWidth; column++) {
      const hasRight = 2 * column + 1 < width;
      const upper = at(x, (((row / outHeight) * height + top) * width + 2 * column) * channels);
      const lower = at(upper, width * channels);
      const to = at(y, (row * outWidth + column) * channels);
      for (let c = 0; c < channels; c += 4) {
        let sum = read(upper, c);
        if (hasRight) sum = add(sum, read(upper, channels + c));
        if (hasBelow) sum = add(sum, read(lower, c));
        if (hasBelow && hasRight) sum = add(sum, read(lower, channels + c));
        writeBelow(to, c, channels, times(sum, scale));
      }
    }
  }
}

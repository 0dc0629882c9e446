import { Address, at } from './memory';
import { mulAdd, read, storeFirst, sub } from './vector';

/** y = (x − mean)·gain + shift, by channel, for a block of pixels. */
export function normalize(
  y: Address,
  x: Address,
  means: Address,
  gains: Address,
  shifts: Address,
  pixels: i32,
  channels: i32,
  count: i32,
): void {
  for (let c = 0; c < count; c += 4) {
    const mean = read(means, c);
    const gain = read(gains, c);
    const shift = read(shifts, c);
    for (let index = c; index < pixels * channels; index += channels) {
      storeFirst(at(y, index), mulAdd(sub(read(x, index), mean), gain, shift), count - c);
    }
  }
}

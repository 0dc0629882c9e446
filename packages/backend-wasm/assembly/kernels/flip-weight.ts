import { Address, at } from '../memory';
import { transpose } from '../runs';

/** Turns [taps, in, out] into [taps reversed, out, in], the weight of the transposed convolution. Items are taps. */
export function flipWeight(
  begin: i32,
  end: i32,
  flipped: Address,
  weight: Address,
  taps: i32,
  channels: i32,
  outChannels: i32,
): void {
  const size = channels * outChannels;
  for (let tap = begin; tap < end; tap++) {
    transpose(
      at(flipped, (taps - 1 - tap) * size),
      channels,
      at(weight, tap * size),
      outChannels,
      channels,
      outChannels,
    );
  }
}

import { addScaledPixels } from '../channel-products';
import { Address, at, blocksOf } from '../memory';
import { copyRun, zeroRun } from '../runs';
import { outputsBefore } from '../taps';

/** An item is `span` pixels of a row of y, which stay in cache while the taps pass. */
export function depthwiseConv(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  weight: Address,
  bias: Address,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
  kernelHeight: i32,
  kernelWidth: i32,
  stride: i32,
  dilation: i32,
  padTop: i32,
  padLeft: i32,
  span: i32,
): void {
  const spans = blocksOf(outWidth, span);
  for (let item = begin; item < end; item++) {
    const row = item / spans;
    const left = (item % spans) * span;
    const right = min(left + span, outWidth);
    const sums = at(y, row * outWidth * channels);
    if (bias)
      for (let column = left; column < right; column++) copyRun(at(sums, column * channels), bias, channels);
    else zeroRun(at(sums, left * channels), (right - left) * channels);
    for (let tapY = 0; tapY < kernelHeight; tapY++) {
      const inRow = (row % outHeight) * stride + tapY * dilation - padTop;
      if (inRow < 0 || inRow >= height) continue;
      const line = ((row / outHeight) * height + inRow) * width;
      for (let tapX = 0; tapX < kernelWidth; tapX++) {
        const offset = tapX * dilation - padLeft;
        const first = max(left, outputsBefore(0, offset, stride));
        const count = min(right, outputsBefore(width, offset, stride)) - first;
        if (count <= 0) continue;
        const met = at(x, (line + first * stride + offset) * channels);
        const tap = (tapY * kernelWidth + tapX) * channels;
        addScaledPixels(
          at(sums, first * channels),
          channels,
          met,
          stride * channels,
          at(weight, tap),
          count,
          channels,
        );
      }
    }
  }
}

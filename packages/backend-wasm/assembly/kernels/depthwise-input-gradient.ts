import { addScaledPixels } from '../channel-products';
import { Address, at, blocksOf } from '../memory';
import { zeroRun } from '../runs';
import { outputMeeting, outputsBefore } from '../taps';

/** An item is `span` pixels of a row of dx, which collect from every tap that reached them. */
export function depthwiseInputGradient(
  begin: i32,
  end: i32,
  dx: Address,
  dy: Address,
  weight: Address,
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
  const spans = blocksOf(width, span);
  for (let item = begin; item < end; item++) {
    const row = item / spans;
    const left = (item % spans) * span;
    const right = min(left + span, width);
    const sums = at(dx, row * width * channels);
    zeroRun(at(sums, left * channels), (right - left) * channels);
    for (let tapY = 0; tapY < kernelHeight; tapY++) {
      const outRow = outputMeeting(row % height, tapY * dilation - padTop, stride, outHeight);
      if (outRow < 0) continue;
      const line = ((row / height) * outHeight + outRow) * outWidth;
      for (let tapX = 0; tapX < kernelWidth; tapX++) {
        const offset = tapX * dilation - padLeft;
        const first = outputsBefore(left, offset, stride);
        const count = min(outWidth, outputsBefore(right, offset, stride)) - first;
        if (count <= 0) continue;
        const to = at(sums, (first * stride + offset) * channels);
        const tap = at(weight, (tapY * kernelWidth + tapX) * channels);
        addScaledPixels(
          to,
          stride * channels,
          at(dy, (line + first) * channels),
          channels,
          tap,
          count,
          channels,
        );
      }
    }
  }
}

import { Address, at } from '../memory';
import { multiply } from '../multiply';
import { zeroRun } from '../runs';
import { outputMeeting, outputsBefore } from '../taps';

/** Each row of dx collects one product for every tap that reached it. Items are rows of dx. */
export function stridedInputGradient(
  begin: i32,
  end: i32,
  dx: Address,
  dy: Address,
  flipped: Address,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
  outChannels: i32,
  kernelHeight: i32,
  kernelWidth: i32,
  stride: i32,
  dilation: i32,
  padTop: i32,
  padLeft: i32,
): void {
  const step = stride * channels;
  for (let row = begin; row < end; row++) {
    const line = at(dx, row * width * channels);
    zeroRun(line, width * channels);
    for (let tapY = 0; tapY < kernelHeight; tapY++) {
      const outRow = outputMeeting(row % height, tapY * dilation - padTop, stride, outHeight);
      if (outRow < 0) continue;
      for (let tapX = 0; tapX < kernelWidth; tapX++) {
        // The output columns whose tap falls inside the image.
        const offset = tapX * dilation - padLeft;
        const first = outputsBefore(0, offset, stride);
        const count = min(outWidth, outputsBefore(width, offset, stride)) - first;
        if (count <= 0) continue;
        const sum = at(line, (first * stride + offset) * channels);
        const upstream = at(dy, (((row / height) * outHeight + outRow) * outWidth + first) * outChannels);
        const weights = at(
          flipped,
          ((kernelHeight - tapY) * kernelWidth - 1 - tapX) * channels * outChannels,
        );
        multiply(
          sum,
          step,
          sum,
          step,
          upstream,
          outChannels,
          1,
          weights,
          channels,
          1,
          count,
          channels,
          outChannels,
        );
      }
    }
  }
}

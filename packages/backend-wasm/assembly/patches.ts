import { Address, at } from './memory';
import { copyRun, zeroRun } from './runs';

/** Writes entries [first, first + count) of the patch under each of `pixels` output pixels, one row a pixel. */
export function gatherPatches(
  to: Address,
  x: Address,
  firstPixel: i32,
  pixels: i32,
  first: i32,
  count: i32,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
  kernelWidth: i32,
  stride: i32,
  dilation: i32,
  padTop: i32,
  padLeft: i32,
): void {
  // A contiguous run of the image lies under one row of the kernel, or with a dilation under one tap.
  const runsPerRow = dilation === 1 ? 1 : kernelWidth;
  const run = (kernelWidth / runsPerRow) * channels;
  const firstRun = first / run;
  const firstKernelRow = firstRun / runsPerRow;
  const firstTap = firstRun % runsPerRow;
  let column = firstPixel % outWidth;
  let row = (firstPixel / outWidth) % outHeight;
  let sample = firstPixel / (outWidth * outHeight);
  for (let pixel = 0; pixel < pixels; pixel++) {
    let y = row * stride - padTop + firstKernelRow * dilation;
    let tap = firstTap;
    for (let start = firstRun * run; start < first + count; start += run) {
      const left = column * stride - padLeft + tap * dilation;
      const begin = max(first - start, 0);
      const end = min(first + count - start, run);
      const insideBegin = max(begin, -left * channels);
      const insideEnd = <u32>y < <u32>height ? min(end, (width - left) * channels) : insideBegin;
      const target = at(to, pixel * count + start - first);
      if (insideEnd - insideBegin < end - begin) zeroRun(at(target, begin), end - begin);
      const source = at(x, ((sample * height + y) * width + left) * channels);
      copyRun(at(target, insideBegin), at(source, insideBegin), insideEnd - insideBegin);
      if (++tap < runsPerRow) continue;
      tap = 0;
      y += dilation;
    }
    if (++column < outWidth) continue;
    column = 0;
    if (++row < outHeight) continue;
    row = 0;
    sample++;
  }
}

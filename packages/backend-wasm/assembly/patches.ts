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
  padTop: i32,
  padLeft: i32,
): void {
  // One row of the kernel covers a contiguous run of the image.
  const run = kernelWidth * channels;
  const firstKernelRow = first / run;
  let column = firstPixel % outWidth;
  let row = (firstPixel / outWidth) % outHeight;
  let sample = firstPixel / (outWidth * outHeight);
  for (let pixel = 0; pixel < pixels; pixel++) {
    const left = column * stride - padLeft;
    for (let kernelRow = firstKernelRow; kernelRow * run < first + count; kernelRow++) {
      const y = row * stride - padTop + kernelRow;
      const begin = max(first - kernelRow * run, 0);
      const end = min(first + count - kernelRow * run, run);
      const insideBegin = max(begin, -left * channels);
      const insideEnd = <u32>y < <u32>height ? min(end, (width - left) * channels) : insideBegin;
      const target = at(to, pixel * count + kernelRow * run - first);
      if (insideEnd - insideBegin < end - begin) zeroRun(at(target, begin), end - begin);
      const source = at(x, ((sample * height + y) * width + left) * channels);
      copyRun(at(target, insideBegin), at(source, insideBegin), insideEnd - insideBegin);
    }
    if (++column < outWidth) continue;
    column = 0;
    if (++row < outHeight) continue;
    row = 0;
    sample++;
  }
}

import { Address, at, blocksOf, ZEROS } from '../memory';
import { callerScratch, multiply } from '../multiply';
import { gatherPatches } from '../patches';

const PIXELS = 128;

/**
 * Patchesᵀ·dY, summed over each part of `partPixels` pixels into its own copy of the weight.
 * An item is a part by `entryBlock` entries of the patch.
 */
export function patchWeightGradient(
  begin: i32,
  end: i32,
  parts: Address,
  x: Address,
  dy: Address,
  batch: i32,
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
  partPixels: i32,
  entryBlock: i32,
): void {
  const patches = callerScratch();
  const patchSize = kernelHeight * kernelWidth * channels;
  const entryBlocks = blocksOf(patchSize, entryBlock);
  for (let item = begin; item < end; item++) {
    const part = item / entryBlocks;
    const first = (item % entryBlocks) * entryBlock;
    const count = min(entryBlock, patchSize - first);
    const sum = at(parts, (part * patchSize + first) * outChannels);
    const partBegin = part * partPixels;
    const partEnd = min(partBegin + partPixels, batch * outHeight * outWidth);
    for (let pixel = partBegin; pixel < partEnd; pixel += PIXELS) {
      const pixels = min(PIXELS, partEnd - pixel);
      gatherPatches(
        patches,
        x,
        pixel,
        pixels,
        first,
        count,
        height,
        width,
        channels,
        outHeight,
        outWidth,
        kernelWidth,
        stride,
        dilation,
        padTop,
        padLeft,
      );
      const start = pixel === partBegin ? ZEROS : sum;
      multiply(
        sum,
        outChannels,
        start,
        outChannels,
        patches,
        1,
        count,
        at(dy, pixel * outChannels),
        outChannels,
        1,
        count,
        outChannels,
        pixels,
      );
    }
  }
}

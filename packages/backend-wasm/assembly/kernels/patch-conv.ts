import { writeAddends } from '../addends';
import { Address, at, blocksOf } from '../memory';
import { callerScratch, DEPTH, multiply } from '../multiply';
import { gatherPatches } from '../patches';

/** Any convolution, as patches times weights. An item is `pixelBlock` pixels by `channelBlock` output channels. */
export function patchConv(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  weight: Address,
  bias: Address,
  shift: Address,
  residual: Address,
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
  pixelBlock: i32,
  channelBlock: i32,
): void {
  const patches = callerScratch();
  const patchSize = kernelHeight * kernelWidth * channels;
  const channelBlocks = blocksOf(outChannels, channelBlock);
  for (let item = begin; item < end; item++) {
    const firstPixel = (item / channelBlocks) * pixelBlock;
    const pixels = min(pixelBlock, batch * outHeight * outWidth - firstPixel);
    const firstOut = (item % channelBlocks) * channelBlock;
    const outCount = min(channelBlock, outChannels - firstOut);
    const sum = at(y, firstPixel * outChannels + firstOut);
    writeAddends(
      y,
      bias,
      shift,
      residual,
      firstPixel,
      pixels,
      firstOut,
      outCount,
      outChannels,
      outHeight * outWidth,
    );
    for (let first = 0; first < patchSize; first += DEPTH) {
      const count = min(DEPTH, patchSize - first);
      gatherPatches(
        patches,
        x,
        firstPixel,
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
      const weights = at(weight, first * outChannels + firstOut);
      multiply(
        sum,
        outChannels,
        sum,
        outChannels,
        patches,
        count,
        1,
        weights,
        outChannels,
        1,
        pixels,
        outCount,
        count,
      );
    }
  }
}

import { gemm } from '../gemm';
import { Address, at, atOrZeros, blocksOf, roundUp, ZEROS } from '../memory';
import { PANEL } from '../multiply';
import { holdLoops, releaseLoops } from '../native';
import { firstTileAt, leftOf, listTiles, pixelNear, sampleOf, tileCountAt, topOf } from '../tile-list';
import { MAX_CHANNELS, PLANE, planeSet, transformInput } from '../winograd';
import { finishTile } from '../winograd-output';
import { weightPitch, weightPlane } from '../winograd-weights';

/**
 * A 3×3 convolution at stride 1 with few channels, whose planes never leave the cache.
 * An item is `tileBlock` tiles by a panel of output channels. `transformed` comes from `winogradWeights`.
 */
export function winogradConv(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  transformed: Address,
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
  padding: i32,
  tileBlock: i32,
): void {
  const products = planeSet(0);
  const inputs = planeSet(1);
  const allTiles = batch * blocksOf(outHeight, 4) * blocksOf(outWidth, 4);
  const panels = blocksOf(outChannels, PANEL);
  const pitch = weightPitch(outChannels);
  const plane = weightPlane(channels, pitch);
  holdLoops();
  for (let item = begin; item < end; item++) {
    const firstTile = (item / panels) * tileBlock;
    const tiles = min(tileBlock, allTiles - firstTile);
    listTiles(firstTile, tiles, outHeight, outWidth);
    const panel = item % panels;
    const firstOut = panel * PANEL;
    const outCount = min(PANEL, outChannels - firstOut);
    const outPitch = roundUp(outCount, 8);
    // Meanwhile the products fetch the block's results and residuals, and the next block's inputs, in twelve parts each.
    const pixelsEach = (pixelNear(tiles, height, width) + 6 * width) / 12;
    const nextInputs = at(x, (pixelNear(firstTile + tiles, height, width) - width) * channels);
    const results = (pixelNear(firstTile, outHeight, outWidth) - 2 * outWidth) * outChannels;
    for (let firstIn = 0; firstIn < channels; firstIn += MAX_CHANNELS) {
      const inCount = min(MAX_CHANNELS, channels - firstIn);
      const inPitch = roundUp(inCount, 4);
      for (let tile = 0; tile < tiles; tile++) {
        const image = at(x, sampleOf(tile) * height * width * channels + firstIn);
        const top = topOf(tile) - padding;
        const left = leftOf(tile) - padding;
        transformInput(at(inputs, tile * inPitch), image, top, left, height, width, channels, inCount);
      }
      for (let position = 0; position < 36; position++) {
        const first = firstTileAt(position);
        const sum = at(products, position * PLANE + first * outPitch);
        const turn = position % 3;
        const ahead = turn === 0 ? nextInputs : at(turn === 1 ? y : residual, results);
        const floats = turn === 2 && !residual ? 0 : pixelsEach * (turn === 0 ? channels : outChannels);
        gemm(
          sum,
          outPitch,
          firstIn === 0 ? ZEROS : sum,
          outPitch,
          at(inputs, position * PLANE + first * inPitch),
          inPitch,
          1,
          at(transformed, (36 * panel + position) * plane + firstIn * pitch),
          pitch,
          tileCountAt(position),
          outPitch,
          inCount,
          at(ahead, (position / 3) * floats),
          floats,
        );
      }
    }
    for (let tile = 0; tile < tiles; tile++) {
      const sample = sampleOf(tile);
      const top = topOf(tile);
      const left = leftOf(tile);
      const offset = ((sample * outHeight + top) * outWidth + left) * outChannels + firstOut;
      finishTile(
        at(y, offset),
        at(products, tile * outPitch),
        atOrZeros(bias, firstOut),
        atOrZeros(shift, sample * outChannels + firstOut),
        atOrZeros(residual, offset),
        min(4, outHeight - top),
        outWidth - left,
        outWidth * outChannels,
        outChannels,
        outCount,
      );
    }
  }
  releaseLoops();
}

import { gemm } from '../gemm';
import { Address, at, blocksOf, roundUp, scratch, ZEROS } from '../memory';
import { PANEL } from '../multiply';
import { holdLoops, releaseLoops } from '../native';
import { MAX_CHANNELS, MAX_TILES, PLANE, tileInSets } from '../winograd';
import { transformWeightRow, weightPlane } from '../winograd-weights';

/**
 * The second step of a wide convolution. An item is six positions of a panel of outputs, for `tileBlock` tiles.
 * So its sums stay in cache while the inputs pass, and it transforms each weight once for many tiles.
 * The weight's taps are `tap` apart, its input channels `stride`, and its panels `panelStride`.
 */
export function winogradProducts(
  begin: i32,
  end: i32,
  products: Address,
  inputs: Address,
  weight: Address,
  tap: i32,
  stride: i32,
  panelStride: i32,
  tiles: i32,
  channels: i32,
  outChannels: i32,
  tileBlock: i32,
): void {
  const panels = blocksOf(outChannels, PANEL);
  const plane = weightPlane(MAX_CHANNELS, PANEL);
  holdLoops();
  for (let item = begin; item < end; item++) {
    const y = item % 6;
    const panel = (item / 6) % panels;
    const firstTile = (item / (6 * panels)) * tileBlock;
    const endTile = min(tiles, firstTile + tileBlock);
    const columns = min(PANEL, roundUp(outChannels - panel * PANEL, 8));
    for (let channel = 0; channel < channels; channel += MAX_CHANNELS) {
      const depth = min(MAX_CHANNELS, channels - channel);
      transformWeightRow(
        scratch,
        plane,
        PANEL,
        at(weight, panel * panelStride + channel * stride),
        tap,
        stride,
        depth,
        y,
      );
      for (let tile = firstTile; tile < endTile; tile += MAX_TILES) {
        const count = min(MAX_TILES, tiles - tile);
        const set = tileInSets(inputs, tile, channel, channels);
        const nextSet =
          tile + MAX_TILES < endTile
            ? tileInSets(inputs, tile + MAX_TILES, channel, channels)
            : tileInSets(inputs, firstTile, channel + MAX_CHANNELS, channels);
        for (let x = 0; x < 6; x++) {
          const position = (6 * y + x) * PLANE;
          const sum = at(tileInSets(products, tile, panel * PANEL, outChannels), position);
          gemm(
            sum,
            PANEL,
            channel === 0 ? ZEROS : sum,
            PANEL,
            at(set, position),
            MAX_CHANNELS,
            1,
            at(scratch, x * plane),
            PANEL,
            count,
            columns,
            depth,
            x < 4 ? at(set, position + 2 * PLANE) : at(nextSet, position - 4 * PLANE),
            count * MAX_CHANNELS,
          );
        }
      }
    }
  }
  releaseLoops();
}

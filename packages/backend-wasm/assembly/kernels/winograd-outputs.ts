import { Address, at, atOrZeros, blocksOf } from '../memory';
import { holdLoops, releaseLoops } from '../native';
import { MAX_CHANNELS, tileInSets } from '../winograd';
import { finishTile } from '../winograd-output';

/** The last step of a wide convolution, for `count` of its channels. Items are the tiles from `firstTile` on. */
export function winogradOutputs(
  begin: i32,
  end: i32,
  y: Address,
  products: Address,
  bias: Address,
  shift: Address,
  residual: Address,
  firstTile: i32,
  firstChannel: i32,
  count: i32,
  height: i32,
  width: i32,
  channels: i32,
): void {
  const across = blocksOf(width, 4);
  const down = blocksOf(height, 4);
  holdLoops();
  for (let column = 0; column < count; column += MAX_CHANNELS) {
    const channel = firstChannel + column;
    for (let item = begin; item < end; item++) {
      const tile = firstTile + item;
      const sample = tile / (across * down);
      const top = 4 * ((tile / across) % down);
      const left = 4 * (tile % across);
      const offset = ((sample * height + top) * width + left) * channels + channel;
      finishTile(
        at(y, offset),
        tileInSets(products, item, column, count),
        atOrZeros(bias, channel),
        atOrZeros(shift, sample * channels + channel),
        atOrZeros(residual, offset),
        min(4, height - top),
        width - left,
        width * channels,
        channels,
        min(MAX_CHANNELS, count - column),
      );
    }
  }
  releaseLoops();
}

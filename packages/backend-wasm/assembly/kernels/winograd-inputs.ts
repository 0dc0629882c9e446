import { Address, at, blocksOf } from '../memory';
import { holdLoops, releaseLoops } from '../native';
import { MAX_CHANNELS, tileInSets, transformInput } from '../winograd';

/** The first step of a wide convolution: Bᵀ·d·B. Items are the tiles from `firstTile` on. */
export function winogradInputs(
  begin: i32,
  end: i32,
  inputs: Address,
  x: Address,
  firstTile: i32,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
  padding: i32,
): void {
  const across = blocksOf(outWidth, 4);
  const down = blocksOf(outHeight, 4);
  holdLoops();
  for (let channel = 0; channel < channels; channel += MAX_CHANNELS) {
    for (let item = begin; item < end; item++) {
      const tile = firstTile + item;
      transformInput(
        tileInSets(inputs, item, channel, channels),
        at(x, (tile / (across * down)) * height * width * channels + channel),
        4 * ((tile / across) % down) - padding,
        4 * (tile % across) - padding,
        height,
        width,
        channels,
        min(MAX_CHANNELS, channels - channel),
      );
    }
  }
  releaseLoops();
}

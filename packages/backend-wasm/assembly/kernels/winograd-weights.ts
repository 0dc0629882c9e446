import { Address, at } from '../memory';
import { PANEL } from '../multiply';
import { transformWeightRow, weightPitch, weightPlane } from '../winograd-weights';

/** Transforms a whole weight for `winogradConv`, to [panel, position, input, output]. An item is six positions. */
export function winogradWeights(
  begin: i32,
  end: i32,
  transformed: Address,
  weight: Address,
  channels: i32,
  outChannels: i32,
): void {
  const pitch = weightPitch(outChannels);
  const plane = weightPlane(channels, pitch);
  for (let item = begin; item < end; item++) {
    const panel = at(weight, (item / 6) * PANEL);
    transformWeightRow(
      at(transformed, 6 * item * plane),
      plane,
      pitch,
      panel,
      channels * outChannels,
      outChannels,
      channels,
      item % 6,
    );
  }
}

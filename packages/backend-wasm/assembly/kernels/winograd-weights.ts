import { PANEL } from '../gemm';
import { Address, at } from '../memory';
import { transformWeightPanel, weightPlane } from '../winograd-weights';

/** Transforms a whole weight, for all the tasks of a convolution. Items are panels of output channels. */
export function winogradWeights(
  begin: i32,
  end: i32,
  transformed: Address,
  weight: Address,
  channels: i32,
  outChannels: i32,
): void {
  const plane = weightPlane(channels);
  for (let panel = begin; panel < end; panel++) {
    transformWeightPanel(
      at(transformed, panel * 36 * plane),
      plane,
      at(weight, panel * PANEL),
      channels * outChannels,
      outChannels,
      channels,
    );
  }
}

import { PANEL } from '../gemm';
import { Address, at, blocksOf } from '../memory';
import { MAX_CHANNELS } from '../winograd';
import { transformWeightBlock, WEIGHT_BLOCK } from '../winograd-weights';

/** Transforms a whole weight, for all the tasks of a convolution. Items are blocks, by input and then output. */
export function winogradWeights(
  begin: i32,
  end: i32,
  transformed: Address,
  weight: Address,
  channels: i32,
  outChannels: i32,
): void {
  const panels = blocksOf(outChannels, PANEL);
  for (let block = begin; block < end; block++) {
    const firstIn = (block / panels) * MAX_CHANNELS;
    const corner = at(weight, firstIn * outChannels + (block % panels) * PANEL);
    transformWeightBlock(
      at(transformed, block * WEIGHT_BLOCK),
      corner,
      channels * outChannels,
      outChannels,
      min(MAX_CHANNELS, channels - firstIn),
    );
  }
}

// For authors of backends: register a faster version of any of these under its `kernelName`.

export { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from './half.js';
export { expectHalfStorage } from './half-storage.js';
export { borrowValues, type Lender } from './host-memory.js';
export type { Kernel } from './kernel.js';
export { activateGradientKernel, activateKernel } from './ops/activate.js';
export { attentionGradientKernel, attentionKernel } from './ops/attention.js';
export { joinChannelsKernel, sliceChannelsKernel } from './ops/channels.js';
export { combineKernel } from './ops/combine.js';
export {
  conv2dInputGradientKernel,
  conv2dKernel,
  conv2dWeightGradientKernel,
  generalConvInputGradientKernel,
  generalConvKernel,
  generalConvWeightGradientKernel,
} from './ops/conv.js';
export {
  depthwiseConvInputGradientKernel,
  depthwiseConvKernel,
  depthwiseConvWeightGradientKernel,
} from './ops/depthwise-conv.js';
export { embeddingGradientKernel, embeddingKernel } from './ops/embedding.js';
export {
  adamKernel,
  clipNormKernel,
  flattenKernel,
  sumOfSquaresKernel,
  unflattenKernel,
} from './ops/flat.js';
export { gatedSumGradientKernel, gatedSumKernel } from './ops/gated-sum.js';
export { groupNormGradientKernel, groupNormKernel } from './ops/group-norm.js';
export { layerNormGradientKernel, layerNormKernel } from './ops/layer-norm.js';
export { linearInputGradientKernel, linearKernel, linearWeightGradientKernel } from './ops/linear.js';
export { lossGradientKernel, lossKernel } from './ops/loss.js';
export { narrowKernel, widenKernel } from './ops/narrow.js';
export { dropoutKernel, normalNoiseKernel } from './ops/noise.js';
export { orthogonalizeKernel } from './ops/orthogonalize.js';
export { rmsNormGradientKernel, rmsNormKernel } from './ops/rms-norm.js';
export { rotaryKernel } from './ops/rotary.js';
export { sumRowsKernel } from './ops/sum-rows.js';
export { sumPoolKernel, upsampleKernel } from './ops/upsample.js';
export type { ConvGeometry, WindowGeometry } from './ops/window.js';

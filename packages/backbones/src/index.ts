import { conditioning } from './conditioning.js';
import { conv1d, depthwiseConv } from './conv-layers.js';
import { crossAttention } from './cross-attention.js';
import { dit } from './dit.js';
import { flux2 } from './flux2.js';
import { conv, groupNorm, layerNorm, linear, rmsNorm } from './layers.js';
import { mlp } from './mlp.js';
import { type Backbone, backbones } from './registry.js';
import { unet } from './unet.js';
import { zImage } from './z-image.js';

for (const backbone of [unet, dit, flux2, zImage, mlp] as Backbone[]) backbones.builtIn(backbone);

/** Building blocks for a backbone of your own. */
export const layers = {
  conditioning,
  conv,
  conv1d,
  depthwiseConv,
  crossAttention,
  groupNorm,
  layerNorm,
  linear,
  rmsNorm,
};

export type { BackboneTypes } from '@langevin/config';
export {
  type AdapterConfig,
  adapterParameters,
  type FrozenAdapter,
  type FrozenAdapters,
  layerOf,
} from './adapters.js';
export { type BuiltAutoencoder, buildAutoencoder } from './autoencoders/build.js';
export { Conditioning } from './batch-conditioning.js';
export { sinusoid } from './conditioning.js';
export { type BuiltControlNet, buildControlNet } from './controlnet.js';
export type { Layer } from './layers.js';
export { toPatches } from './patches.js';
export {
  type Backbone,
  type BackboneContext,
  type BuiltBackbone,
  buildBackbone,
  type Forward,
  registerBackbone,
} from './registry.js';
export { type Initializer, initializers, type Parameter, Scope } from './scope.js';
export { attentionLevels } from './unet-down.js';
export { WeightLayout } from './weight-layout.js';
export { type Condition, type ConditionTensors, type Pass, type Variation, Weights } from './weights.js';

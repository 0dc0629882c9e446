// ControlNet (Zhang et al. 2023), with the parameter names of diffusers: a UNet's way down that also sees a picture.
import { activate } from '@langevin/backend';
import type { UNetConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type Block, plain, sequence } from './blocks.js';
import { conv } from './layers.js';
import type { BackboneContext, Forward } from './registry.js';
import { type Parameter, Scope } from './scope.js';
import { wayDown } from './unet-down.js';
import type { Pass } from './weights.js';

export interface BuiltControlNet {
  parameters: readonly Parameter[];
  /** From pictures in [0, 1] to a hint, which has the size of the latents. It does not depend on the time. */
  hint: Forward;
  /** What to add to each of the UNet's skip connections, and then to its middle. */
  additions(x: tf.Tensor, pass: Pass, hint?: tf.Tensor): tf.Tensor[];
}

/** `hintWidths` are the picture's channels, and then those of each level on its way to the latents' size. */
export function buildControlNet(
  config: UNetConfig,
  context: BackboneContext,
  [channels, ...hintWidths]: readonly number[],
): BuiltControlNet {
  const scope = new Scope();
  const down = wayDown(config, context, scope);
  const at = scope.child('controlnet_cond_embedding');
  const hidden = [
    conv(at.child('conv_in'), channels, hintWidths[0]),
    ...hintWidths
      .slice(1)
      .flatMap((width, level) => [
        conv(at.child('blocks', 2 * level), hintWidths[level], hintWidths[level]),
        conv(at.child('blocks', 2 * level + 1), hintWidths[level], width, { stride: 2 }),
      ]),
  ];
  const silu: Block = (x) => activate(x, 'silu');
  const last = conv(at.child('conv_out'), hintWidths[hintWidths.length - 1], config.hiddenDims[0]);
  const deepest = config.hiddenDims[config.hiddenDims.length - 1];
  const projections = [
    ...down.skipWidths.map((width, index) =>
      conv(scope.child('controlnet_down_blocks', index), width, width, { size: 1 }),
    ),
    conv(scope.child('controlnet_mid_block'), deepest, deepest, { size: 1 }),
  ];
  return {
    parameters: scope.parameters,
    hint: sequence([...hidden.flatMap((layer) => [plain(layer), silu]), plain(last)]),
    additions: (x, pass, hint) =>
      tf.tidy(() =>
        down.run(x, pass, hint).states.map((state, index) => {
          const projected = projections[index](state, pass);
          state.dispose();
          return projected;
        }),
      ),
  };
}

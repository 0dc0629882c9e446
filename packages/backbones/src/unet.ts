// The same computation as diffusers' UNet2DModel, or with `transformer` its UNet2DConditionModel, unless it has
// patches, learned positions or a pixel head.
import { combine, joinChannels } from '@langevin/backend';
import { InputError, type UNetConfig, unetSchema } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { outputBlock, residualBlock } from './blocks.js';
import { fromPatches, gridOver, toPatches } from './patches.js';
import { pixelHead } from './pixel-head.js';
import type { Backbone, BackboneContext, Forward } from './registry.js';
import type { Scope } from './scope.js';
import { spatialOf } from './spatial.js';
import { attentionLevels, wayDown } from './unet-down.js';
import type { Pass } from './weights.js';

function checkFit(config: UNetConfig, { inputShape, outChannels }: BackboneContext): void {
  for (const [key, needed] of [
    ['inChannels', inputShape.at(-1)],
    ['outChannels', outChannels],
  ] as const) {
    if ((config[key] ?? needed) !== needed) {
      throw new InputError(
        `backbone.${key} is ${config[key]}, but the model needs ${needed}. Remove it, or change inputShape.`,
      );
    }
  }
}

function build(config: UNetConfig, context: BackboneContext, scope: Scope): Forward {
  const { inputShape } = context;
  const { conv, upsample } = spatialOf('UNet', inputShape);
  checkFit(config, context);
  const { hiddenDims, numResBlocks, pixelHeadDim, patchSize = 1 } = config;
  const patchPixels = patchSize ** (inputShape.length - 1);
  const [inputs, outputs] = [inputShape[inputShape.length - 1], context.outChannels];
  const attends = attentionLevels(config, inputShape[0]);
  for (const [key, levels] of [
    ['residualDownsampling', attends.down.slice(0, -1)],
    ['residualUpsampling', attends.up.slice(1)],
  ] as const) {
    if (config[key] && !levels.includes(true))
      throw new InputError(`backbone.${key} has no effect: no level that resamples has attention.`);
  }
  const down = wayDown(config, context, scope);
  const { options } = down;
  const upsampler = (
    at: Scope,
    level: number,
  ): ((x: tf.Tensor, pass: Pass, embedding: tf.Tensor, size: number[]) => tf.Tensor) => {
    const width = hiddenDims[level];
    if (config.residualUpsampling && attends.up[level])
      return residualBlock(at, width, width, options, upsample);
    const smooth = conv(at.child('conv'), width, width);
    return (x, pass, _, size) => tf.tidy(() => smooth(upsample(x, size), pass));
  };

  const skipWidths = [...down.skipWidths];
  let channels = hiddenDims[hiddenDims.length - 1];
  const up = hiddenDims.toReversed().map((width, depth) => {
    const level = hiddenDims.length - 1 - depth;
    const at = scope.child('up_blocks', depth);
    const stages = Array.from({ length: numResBlocks + 1 }, (_, index) => {
      const joined = channels + (skipWidths.pop() as number);
      channels = width;
      return down.stage(at, index, joined, level, 'up');
    });
    return { stages, upsampler: level > 0 ? upsampler(at.child('upsamplers', 0), level) : undefined };
  });
  const output = outputBlock(scope, channels, (pixelHeadDim ?? outputs) * patchPixels, options);
  const head =
    pixelHeadDim && pixelHead(scope.child('pixel_head'), { inputs, width: pixelHeadDim, outputs }, conv);

  return (x, pass) => {
    const centred = config.centerInput ? tf.add(combine([2, x]), -1) : x;
    const input = patchSize > 1 ? toPatches(centred, patchSize) : centred;
    const { states: skips, embedding } = down.run(input, pass);
    for (const additions of pass.additions ?? []) {
      for (const [index, addition] of tf.tidy(() => additions(x, pass)).entries()) {
        const state = skips[index];
        skips[index] = tf.add(state, addition);
        tf.dispose([state, addition]);
      }
    }
    let h = skips.pop() as tf.Tensor;
    pass.onMiddle?.(h);
    const advance = (next: tf.Tensor, ...spent: tf.Tensor[]): void => {
      tf.dispose([h, ...spent]);
      h = next;
    };
    for (const { stages, upsampler } of up) {
      for (const block of stages) {
        const skip = skips.pop() as tf.Tensor;
        advance(joinChannels(h, skip), skip);
        advance(block(h, pass, embedding));
      }
      if (!upsampler) break;
      advance(upsampler(h, pass, embedding, skips[skips.length - 1].shape.slice(1, -1)));
    }
    advance(output(h, pass));
    if (patchSize > 1) advance(fromPatches(h, patchSize, x.shape.slice(1, -1)));
    return head ? head(h, pass, centred) : h;
  };
}

export const unet: Backbone<typeof unetSchema> = {
  type: 'unet',
  schema: unetSchema,
  conditions: ({ guidanceEmbeddingDim }) => [
    'vector',
    'sequence',
    ...(guidanceEmbeddingDim ? ['guidance'] : []),
  ],
  alignsSequences: (config) => config.alignedSequences,
  tileMultiple({ hiddenDims, patchSize = 1, learnedPositions }) {
    if (!learnedPositions) return patchSize * 2 ** (hiddenDims.length - 1);
    throw new InputError(
      'This UNet cannot tile, since it has learned where each place of a picture is. Train one with backbone.learnedPositions false.',
    );
  },
  middleShape: ({ hiddenDims, patchSize = 1 }, { inputShape }) => [
    ...gridOver(inputShape.slice(0, -1), patchSize * 2 ** (hiddenDims.length - 1)),
    hiddenDims[hiddenDims.length - 1],
  ],
  build,
};

// The same computation as diffusers' UNet2DModel.
import { activate, joinChannels, upsample } from '@langevin/backend';
import { InputError, type UNetConfig, unetSchema } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import {
  attentionBlock,
  type Block,
  type BlockOptions,
  middleBlock,
  outputBlock,
  plain,
  residualBlock,
  sequence,
} from './blocks.js';
import { conditioning } from './conditioning.js';
import { conv } from './layers.js';
import type { Backbone, BackboneContext, Forward } from './registry.js';
import type { Scope } from './scope.js';

/** For each level, whether it has attention. A resolution r picks the first level with a height in (r/2, r]. */
export function attentionLevels({ hiddenDims, attentionResolutions }: UNetConfig, height: number): boolean[] {
  const heights = hiddenDims.map((_, level) => Math.ceil(height / 2 ** level));
  const picked = attentionResolutions.map((resolution) => {
    const level = heights.findIndex((size) => size > resolution / 2 && size <= resolution);
    if (level >= 0) return level;
    throw new InputError(
      `backbone.attentionResolutions has ${resolution}, which picks no level. The heights are ${heights.join(', ')}.`,
    );
  });
  return heights.map((_, level) => picked.includes(level));
}

function checkFit(config: UNetConfig, { inputShape, outChannels }: BackboneContext): void {
  if (inputShape.length !== 3) {
    throw new InputError(
      `A UNet takes images, but inputShape is [${inputShape.join(', ')}]. Use the backbone "mlp" for vectors.`,
    );
  }
  for (const [key, needed] of [
    ['inChannels', inputShape[2]],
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
  checkFit(config, context);
  const { hiddenDims, numResBlocks, timeEmbeddingDim, activation } = config;
  const [height, , inChannels] = context.inputShape;
  const attends = attentionLevels(config, height);
  const options: BlockOptions = {
    groups: config.normGroups,
    epsilon: 1e-5,
    activation,
    dropout: config.dropout,
    embeddingWidth: timeEmbeddingDim,
    headWidth: config.attentionHeadDim,
  };
  const stage = (at: Scope, index: number, inputs: number, level: number): Block =>
    sequence([
      residualBlock(at.child('resnets', index), inputs, hiddenDims[level], options),
      ...(attends[level] ? [attentionBlock(at.child('attentions', index), hiddenDims[level], options)] : []),
    ]);

  const embed = conditioning(scope, {
    width: timeEmbeddingDim,
    sinusoidWidth: hiddenDims[0],
    numLabels: context.numLabels,
  });

  // Every result on the way down is a skip connection, and every stage on the way up takes one.
  const down: Block[] = [plain(conv(scope.child('conv_in'), inChannels, hiddenDims[0]))];
  const skipWidths = [hiddenDims[0]];
  for (const [level, width] of hiddenDims.entries()) {
    const at = scope.child('down_blocks', level);
    for (let index = 0; index < numResBlocks; index++) {
      down.push(stage(at, index, skipWidths[skipWidths.length - 1], level));
      skipWidths.push(width);
    }
    if (level === hiddenDims.length - 1) break;
    down.push(plain(conv(at.child('downsamplers', 0, 'conv'), width, width, { stride: 2 })));
    skipWidths.push(width);
  }

  let channels = hiddenDims[hiddenDims.length - 1];
  const middle = middleBlock(scope.child('mid_block'), channels, options, config.midAttention);

  const up = hiddenDims.toReversed().map((width, depth) => {
    const level = hiddenDims.length - 1 - depth;
    const at = scope.child('up_blocks', depth);
    const stages = Array.from({ length: numResBlocks + 1 }, (_, index) => {
      const inputs = channels + (skipWidths.pop() as number);
      channels = width;
      return stage(at, index, inputs, level);
    });
    return {
      stages,
      upsampler: level > 0 ? conv(at.child('upsamplers', 0, 'conv'), width, width) : undefined,
    };
  });
  const output = outputBlock(scope, channels, context.outChannels, options);

  return (x, pass) => {
    const embedding = activate(embed(pass), activation);
    const skips: tf.Tensor[] = [];
    for (const block of down) skips.push(block(skips.at(-1) ?? x, pass, embedding));
    let h = middle(skips[skips.length - 1], pass, embedding);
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
      const [, rows, columns] = skips[skips.length - 1].shape as number[];
      advance(upsample(h, [rows, columns]));
      advance(upsampler(h, pass));
    }
    return output(h, pass);
  };
}

export const unet: Backbone<typeof unetSchema> = { type: 'unet', schema: unetSchema, build };

// A UNet's way down, from its input to its middle. A ControlNet is one too.
import { activate, embedding as lookUpRows } from '@langevin/backend';
import { InputError, type UNetConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import {
  attentionBlock,
  type Block,
  type BlockOptions,
  crossAttentionBlocks,
  middleBlock,
  plain,
  residualBlock,
  sequence,
} from './blocks.js';
import { conditioning } from './conditioning.js';
import { gridOver } from './patches.js';
import type { BackboneContext } from './registry.js';
import { initializers, type Scope } from './scope.js';
import { spatialOf } from './spatial.js';
import type { Pass } from './weights.js';

/** For each level, whether it has attention. A resolution r picks the first level with a height in (r/2, r]. */
export function attentionLevels(config: UNetConfig, height: number): Record<'down' | 'up', boolean[]> {
  const { hiddenDims, attentionResolutions } = config;
  const heights = hiddenDims.map((_, level) => Math.ceil(height / (config.patchSize ?? 1) / 2 ** level));
  const picked = attentionResolutions.map((resolution) => {
    const level = heights.findIndex((size) => size > resolution / 2 && size <= resolution);
    if (level >= 0) return level;
    throw new InputError(
      `backbone.attentionResolutions has ${resolution}, which picks no level. The heights are ${heights.join(', ')}.`,
    );
  });
  const { down, up } = config.attentionLevels ?? { down: picked, up: picked };
  return {
    down: heights.map((_, level) => down.includes(level)),
    up: heights.map((_, level) => up.includes(level)),
  };
}

/** A learned vector at each position, repeated for each sample of `x`. */
function positionEmbedding(
  scope: Scope,
  grid: number[],
  width: number,
): (x: tf.Tensor, pass: Pass) => tf.Tensor {
  const table = scope.parameter('weight', [...grid, width], initializers.constant(0));
  return (x, pass) => {
    if (String(x.shape.slice(1, -1)) !== String(grid))
      throw new InputError('A UNet with learnedPositions draws only at the size that it was trained at.');
    const repeated = lookUpRows(
      tf.reshape(pass.weight(table), [1, -1]),
      new Array<number>(x.shape[0]).fill(0),
    );
    return tf.reshape(repeated, [-1, ...table.shape]);
  };
}

interface WayDown {
  options: BlockOptions;
  /** Declares a residual block of a level, and the attention that follows it. */
  stage(at: Scope, index: number, inputs: number, level: number, way: 'down' | 'up'): Block;
  skipWidths: readonly number[];
  /** Gives each skip connection and then the middle, as `states`. `addend` joins the result of the first convolution. */
  run(x: tf.Tensor, pass: Pass, addend?: tf.Tensor): { states: tf.Tensor[]; embedding: tf.Tensor };
}

export function wayDown(config: UNetConfig, context: BackboneContext, scope: Scope): WayDown {
  const { inputShape } = context;
  const { conv, averagePool } = spatialOf('UNet', inputShape);
  const { hiddenDims, numResBlocks, timeEmbeddingDim, activation, patchSize = 1 } = config;
  const grid = gridOver(inputShape.slice(0, -1), patchSize);
  const patchPixels = patchSize ** grid.length;
  const attends = attentionLevels(config, inputShape[0]);
  const options: BlockOptions = {
    groups: config.normGroups,
    epsilon: config.normEpsilon,
    timeScaleShift: config.timeScaleShift,
    activation,
    dropout: config.dropout,
    embeddingWidth: timeEmbeddingDim,
    headWidth: config.attentionHeadDim,
    tokenWidth: context.condition?.sequence,
    conv,
  };
  const { transformer } = config;
  const optionsAt = (level: number, depth?: number): BlockOptions => ({
    ...options,
    transformer: transformer && { ...transformer, heads: transformer.heads[level], depth },
  });
  // The largest level has most of the pixels, and least need to know what they show.
  const firstToCrossAttend = Math.min(1, hiddenDims.length - 1);
  const stage = (at: Scope, index: number, before: number, level: number, way: 'down' | 'up'): Block =>
    sequence([
      residualBlock(at.child('resnets', index), before, hiddenDims[level], options),
      ...(attends[way][level]
        ? [
            attentionBlock(
              at.child('attentions', index),
              hiddenDims[level],
              optionsAt(level, transformer?.depths?.[way][level][index]),
            ),
          ]
        : []),
      ...(level >= firstToCrossAttend
        ? crossAttentionBlocks(at.child('cross_attentions', index), hiddenDims[level], optionsAt(level))
        : []),
    ]);

  const embed = conditioning(scope, {
    width: timeEmbeddingDim,
    sinusoidWidth: hiddenDims[0],
    cosineFirst: config.cosineFirst,
    frequencyShift: config.frequencyShift,
    numLabels: context.numLabels,
    condition: context.condition,
    pooledSequence: config.pooledSequence,
    guidanceWidth: config.guidanceEmbeddingDim,
    flagsDropped: config.flagsDropped,
  });

  // Every result on the way down is a skip connection, and every stage on the way up takes one.
  const stem = conv(scope.child('conv_in'), inputShape[inputShape.length - 1] * patchPixels, hiddenDims[0]);
  scope.child('conv_in').annotate('weight', { inputPixels: patchPixels });
  const positions = config.learnedPositions
    ? positionEmbedding(scope.child('position_embedding'), grid, hiddenDims[0])
    : undefined;
  const down: Block[] = [];
  const skipWidths = [hiddenDims[0]];
  for (const [level, width] of hiddenDims.entries()) {
    const at = scope.child('down_blocks', level);
    for (let index = 0; index < numResBlocks; index++) {
      down.push(stage(at, index, skipWidths[skipWidths.length - 1], level, 'down'));
      skipWidths.push(width);
    }
    if (level === hiddenDims.length - 1) break;
    down.push(
      config.residualDownsampling && attends.down[level]
        ? residualBlock(at.child('downsamplers', 0), width, width, options, averagePool)
        : plain(
            conv(at.child('downsamplers', 0, 'conv'), width, width, {
              stride: 2,
              padding: [config.downsamplePadding, 1],
            }),
          ),
    );
    skipWidths.push(width);
  }

  const middle: Block = config.midBlock
    ? middleBlock(
        scope.child('mid_block'),
        hiddenDims[hiddenDims.length - 1],
        optionsAt(hiddenDims.length - 1, transformer?.depths?.middle),
        config,
      )
    : (x) => tf.clone(x);

  return {
    options,
    stage,
    skipWidths,
    run(x, pass, addend) {
      const embedding = activate(embed(pass), activation);
      const states = [tf.tidy(() => stem(x, pass, { residual: addend ?? positions?.(x, pass) }))];
      for (const block of [...down, middle]) states.push(block(states[states.length - 1], pass, embedding));
      return { states, embedding };
    },
  };
}

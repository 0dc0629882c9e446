// The same computation as diffusers' UNet2DModel, or with `transformer` its UNet2DConditionModel, unless it has
// patches, learned positions or a pixel head.
import { activate, combine, joinChannels, embedding as lookUpRows } from '@langevin/backend';
import { InputError, type UNetConfig, unetSchema } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import {
  attentionBlock,
  type Block,
  type BlockOptions,
  crossAttentionBlocks,
  middleBlock,
  outputBlock,
  plain,
  residualBlock,
  sequence,
} from './blocks.js';
import { conditioning } from './conditioning.js';
import { fromPatches, gridOver, toPatches } from './patches.js';
import { pixelHead } from './pixel-head.js';
import type { Backbone, BackboneContext, Forward } from './registry.js';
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

function build(config: UNetConfig, context: BackboneContext, scope: Scope): Forward {
  const { inputShape } = context;
  const { conv, upsample, averagePool } = spatialOf('UNet', inputShape);
  checkFit(config, context);
  const { hiddenDims, numResBlocks, timeEmbeddingDim, activation, pixelHeadDim, patchSize = 1 } = config;
  const grid = gridOver(inputShape.slice(0, -1), patchSize);
  const patchPixels = patchSize ** grid.length;
  const [inputs, outputs] = [inputShape[inputShape.length - 1], context.outChannels];
  const attends = attentionLevels(config, inputShape[0]);
  for (const [key, levels] of [
    ['residualDownsampling', attends.down.slice(0, -1)],
    ['residualUpsampling', attends.up.slice(1)],
  ] as const) {
    if (config[key] && !levels.includes(true))
      throw new InputError(`backbone.${key} has no effect: no level that resamples has attention.`);
  }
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
  const stem = conv(scope.child('conv_in'), inputs * patchPixels, hiddenDims[0]);
  scope.child('conv_in').annotate('weight', { inputPixels: patchPixels });
  const positions = config.learnedPositions
    ? positionEmbedding(scope.child('position_embedding'), grid, hiddenDims[0])
    : undefined;
  const down: Block[] = [(x, pass) => tf.tidy(() => stem(x, pass, { residual: positions?.(x, pass) }))];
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

  let channels = hiddenDims[hiddenDims.length - 1];
  const middle: Block = config.midBlock
    ? middleBlock(
        scope.child('mid_block'),
        channels,
        optionsAt(hiddenDims.length - 1, transformer?.depths?.middle),
        config,
      )
    : (x) => tf.clone(x);

  const up = hiddenDims.toReversed().map((width, depth) => {
    const level = hiddenDims.length - 1 - depth;
    const at = scope.child('up_blocks', depth);
    const stages = Array.from({ length: numResBlocks + 1 }, (_, index) => {
      const joined = channels + (skipWidths.pop() as number);
      channels = width;
      return stage(at, index, joined, level, 'up');
    });
    return { stages, upsampler: level > 0 ? upsampler(at.child('upsamplers', 0), level) : undefined };
  });
  const output = outputBlock(scope, channels, (pixelHeadDim ?? outputs) * patchPixels, options);
  const head =
    pixelHeadDim && pixelHead(scope.child('pixel_head'), { inputs, width: pixelHeadDim, outputs }, conv);

  return (x, pass) => {
    const embedding = activate(embed(pass), activation);
    const skips: tf.Tensor[] = [];
    const centred = config.centerInput ? tf.add(combine([2, x]), -1) : x;
    const input = patchSize > 1 ? toPatches(centred, patchSize) : centred;
    for (const block of down) skips.push(block(skips.at(-1) ?? input, pass, embedding));
    let h = middle(skips[skips.length - 1], pass, embedding);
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
  middleShape: ({ hiddenDims, patchSize = 1 }, { inputShape }) => [
    ...gridOver(inputShape.slice(0, -1), patchSize * 2 ** (hiddenDims.length - 1)),
    hiddenDims[hiddenDims.length - 1],
  ],
  build,
};

// The diffusion transformer (Peebles and Xie 2023), laid out as diffusers' DiTTransformer2DModel.

import { activate, attention, gatedSum, modulatedLayerNorm } from '@langevin/backend';
import { type DiTBackboneConfig, ditBackboneSchema, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { embeddingMlp, labelEmbedding, sinusoid, vectorEmbedding } from './conditioning.js';
import { crossAttention } from './cross-attention.js';
import { linear } from './layers.js';
import { fromPatches } from './patches.js';
import type { Backbone, BackboneContext, Forward } from './registry.js';
import { initializers, type Scope } from './scope.js';
import { spatialOf } from './spatial.js';
import type { Pass } from './weights.js';

const SINUSOID_WIDTH = 256;
/** adaLN-Zero: every block starts as the identity, and the output as zero. */
/** For the modulations and the last layer. */
const ZERO = { initializer: initializers.constant(0), staysFloat: true };

/** Rows and columns of patches. A sequence is one row. */
function patchGrid(shape: readonly number[], patchSize: number): number[] {
  const sides = shape.slice(0, -1);
  if (sides.some((side) => side % patchSize !== 0)) {
    const input = sides.length === 1 ? `length ${sides[0]} of the` : sides.join('×');
    throw new InputError(
      `patchSize is ${patchSize}, which does not divide the ${input} input of the transformer.`,
    );
  }
  return [1, ...sides.map((side) => side / patchSize)].slice(-2);
}

/** Sines and cosines of each token's column, then of its row, with coordinates scaled to the trained grid. */
function positionTable([rows, columns]: number[], trained: number[], width: number): Float32Array {
  const quarter = width / 4;
  const [ofRows, ofColumns] = [rows, columns].map((count, axis) =>
    Array.from({ length: count }, (_, place) =>
      Float32Array.from({ length: 2 * quarter }, (_, index) =>
        (index < quarter ? Math.sin : Math.cos)(
          ((place * trained[axis]) / count) * 10000 ** (-(index % quarter) / quarter),
        ),
      ),
    ),
  );
  const table = new Float32Array(rows * columns * width);
  for (let token = 0; token < rows * columns; token++) {
    table.set(ofColumns[token % columns], token * width);
    table.set(ofRows[Math.floor(token / columns)], token * width + 2 * quarter);
  }
  return table;
}

interface TransformerBlock {
  /** The block's own activated embedding of the time, the label and the vector. */
  embed(times: tf.Tensor, pass: Pass): tf.Tensor;
  run(x: tf.Tensor, pass: Pass, embedding: tf.Tensor): tf.Tensor;
}

function transformerBlock(
  scope: Scope,
  config: DiTBackboneConfig,
  { numLabels, condition }: BackboneContext,
): TransformerBlock {
  const { hiddenSize: width, numHeads, dropout } = config;
  const inner = Math.max(1, Math.round(width * config.mlpRatio));
  const timeScope = scope.child('norm1.emb.timestep_embedder');
  const time = embeddingMlp(timeScope, SINUSOID_WIDTH, width);
  const label = labelEmbedding(
    scope.child('norm1.emb.class_embedder.embedding_table'),
    numLabels,
    width,
    timeScope,
  );
  const vector = vectorEmbedding(scope.child('norm1.emb.vector_embedder'), condition?.vector, width);
  const modulate = linear(scope.child('norm1.linear'), width, 6 * width, ZERO);
  const [query, key, value, output] = ['to_q', 'to_k', 'to_v', 'to_out.0'].map((name) =>
    linear(scope.child('attn1', name), width, width),
  );
  const tokenWidth = condition?.sequence;
  const cross = tokenWidth
    ? crossAttention(scope.child('attn2'), width, { tokenWidth, heads: numHeads })
    : undefined;
  const widen = linear(scope.child('ff.net.0.proj'), width, inner);
  const narrow = linear(scope.child('ff.net.2'), inner, width);
  return {
    embed: (times, pass) => activate(time(times, pass, { residual: vector(pass, label(pass)) }), 'silu'),
    run(x, pass, embedding) {
      const [shift, scale, gate, mlpShift, mlpScale, mlpGate] = tf.split(modulate(embedding, pass), 6, 1);
      const attended = tf.tidy(() => {
        const h = modulatedLayerNorm(x, scale, shift);
        const mixed = gatedSum(
          x,
          gate,
          pass.dropout(
            output(attention(query(h, pass), key(h, pass), value(h, pass), numHeads), pass),
            dropout,
          ),
        );
        if (!cross) return mixed;
        const none = tf.fill(scale.shape, 0, 'float32');
        return cross(modulatedLayerNorm(mixed, none, none), pass, { residual: mixed });
      });
      const h = tf.tidy(() =>
        activate(
          widen(modulatedLayerNorm(attended, mlpScale, mlpShift, config.mlpNormEpsilon), pass),
          'geluTanh',
        ),
      );
      return gatedSum(attended, mlpGate, narrow(pass.dropout(h, dropout), pass));
    },
  };
}

function build(config: DiTBackboneConfig, context: BackboneContext, scope: Scope): Forward {
  const { inputShape, outChannels } = context;
  const { conv } = spatialOf('DiT', inputShape);
  const { patchSize, hiddenSize: width } = config;
  const trained = patchGrid(inputShape, patchSize);
  const patchify = conv(scope.child('pos_embed.proj'), inputShape[inputShape.length - 1], width, {
    size: patchSize,
    stride: patchSize,
    padding: [0, 0],
  });
  scope.child('pos_embed.proj').annotate('weight', { staysFloat: true });
  const blocks = Array.from({ length: config.depth }, (_, index) =>
    transformerBlock(scope.child('transformer_blocks', index), config, context),
  );
  const modulate = linear(scope.child('proj_out_1'), width, 2 * width, ZERO);
  const patchRows = inputShape.length === 3 ? patchSize : 1;
  const project = linear(scope.child('proj_out_2'), width, patchRows * patchSize * outChannels, ZERO);
  let positions: { grid: string; table: Float32Array } | undefined;

  return (x, pass) => {
    const [batch, ...size] = x.shape;
    const grid = patchGrid(size, patchSize);
    const [rows, columns] = grid;
    if (positions?.grid !== String(grid))
      positions = { grid: String(grid), table: positionTable(grid, trained, width) };
    const times = sinusoid(pass.time, SINUSOID_WIDTH, { frequencyShift: 1 });
    const embeddings = blocks.map(({ embed }) => embed(times, pass));
    let h = tf.add(
      tf.reshape(patchify(x, pass), [batch, rows * columns, width]),
      tf.tensor(positions.table, [rows * columns, width]),
    );
    for (const [index, { run }] of blocks.entries()) {
      const before = h;
      h = tf.tidy(() => run(before, pass, embeddings[index]));
      before.dispose();
    }
    const [shift, scale] = tf.split(modulate(embeddings[0], pass), 2, 1);
    return fromPatches(project(modulatedLayerNorm(h, scale, shift), pass), patchSize, size.slice(0, -1));
  };
}

export const dit: Backbone<typeof ditBackboneSchema> = {
  type: 'dit',
  schema: ditBackboneSchema,
  conditions: ['vector', 'sequence'],
  build,
};

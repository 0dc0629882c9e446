// The transformer of Z-Image, laid out as diffusers' ZImageTransformer2DModel. Its own time runs from noise to data,
// so the time is reversed on the way in and the output on the way out.
import { activate, combine, gatedSum, modulatedLayerNorm, rotaryTable } from '@langevin/backend';
import { type ZImageConfig, zImageSchema } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { labelEmbedding, sinusoid, vectorEmbedding } from './conditioning.js';
import {
  attendJointly,
  EMBEDDER,
  evenRuns,
  gatedUnits,
  type Halves,
  joinTokens,
  patchPlaces,
  type Run,
  unbiased,
  ZERO,
} from './joint-attention.js';
import { linear, rmsNorm } from './layers.js';
import { fromPatches, toPatches } from './patches.js';
import type { Backbone, BackboneContext, Forward } from './registry.js';
import { initializers, type Parameter, type Scope } from './scope.js';
import { spatialOf } from './spatial.js';
import type { Pass } from './weights.js';

const [SINUSOID_WIDTH, TIME_MLP_WIDTH, MAX_EMBEDDING_WIDTH] = [256, 1024, 256];
const HEAD_EPSILON = 1e-5;
/** A learned token fills up the text and the picture, each to whole groups of this many. */
const GROUP = 32;

type Block = (pass: Pass, embedding: tf.Tensor) => Halves;

/** Without `embeddingWidth`, it is not modulated. */
function block(scope: Scope, config: ZImageConfig, embeddingWidth?: number): Block {
  const { hiddenSize: width, numHeads: heads, normEpsilon: epsilon } = config;
  const inner = Math.floor((width / 3) * 8);
  const [query, key, value, output] = ['to_q', 'to_k', 'to_v', 'to_out.0'].map((name) =>
    unbiased(scope, `attention.${name}`, width, width),
  );
  const [queryNorm, keyNorm] = ['norm_q', 'norm_k'].map((name) =>
    rmsNorm(scope.child('attention', name), width, { epsilon: HEAD_EPSILON, heads }),
  );
  const [gate, widen] = ['w1', 'w3'].map((name) => unbiased(scope, `feed_forward.${name}`, width, inner));
  const narrow = unbiased(scope, 'feed_forward.w2', inner, width);
  const [entries, exits] = [1, 2].map((place) =>
    ['attention', 'ffn'].map((name) => rmsNorm(scope.child(`${name}_norm${place}`), width, { epsilon })),
  );
  const modulate =
    embeddingWidth && linear(scope.child('adaLN_modulation.0'), embeddingWidth, 4 * width, ZERO);
  return (pass, embedding) => {
    // A scale and a gate for the attention, which is branch 0, and then for the MLP.
    const modulation = modulate && tf.split(modulate(embedding, pass), 4, 1);
    const enter = (branch: number, x: tf.Tensor): tf.Tensor => {
      const h = entries[branch](x, pass);
      return modulation ? gatedSum(h, modulation[2 * branch], h) : h;
    };
    const exit = (branch: number, x: tf.Tensor, result: tf.Tensor): tf.Tensor => {
      const h = exits[branch](result, pass);
      return modulation ? gatedSum(x, tf.tanh(modulation[2 * branch + 1]), h) : tf.add(x, h);
    };
    return {
      before(x) {
        const h = enter(0, x);
        return [queryNorm(query(h, pass), pass), keyNorm(key(h, pass), pass), value(h, pass)];
      },
      after(x, attended) {
        const mixed = exit(0, x, output(attended, pass));
        const h = enter(1, mixed);
        return exit(1, mixed, narrow(gatedUnits(gate(h, pass), widen(h, pass)), pass));
      },
    };
  };
}

/** Tokens or their mask, with zeros up to whole groups. */
const inGroups = (x: tf.Tensor): tf.Tensor =>
  tf.pad(
    x,
    x.shape.map((size, axis) => [0, axis === 1 ? GROUP - 1 - ((size - 1) % GROUP) : 0]),
  );

/** The tokens in whole groups, with `filler` for each that is new or that `mask` leaves out. */
function filled(tokens: tf.Tensor, mask: tf.Tensor, filler: tf.Tensor): tf.Tensor {
  const kept = tf.expandDims(inGroups(mask), 2);
  return tf.tidy(() =>
    tf.add(tf.mul(inGroups(tokens), kept), tf.mul(tf.sub(1, kept), tf.reshape(filler, [-1]))),
  );
}

function build(config: ZImageConfig, context: BackboneContext, scope: Scope): Forward {
  const { inputShape, outChannels, condition } = context;
  spatialOf('transformer', inputShape);
  const { patchSize, hiddenSize: width, numHeads, normEpsilon: epsilon } = config;
  const [pixels, embeddingWidth] = [
    patchSize ** (inputShape.length - 1),
    Math.min(width, MAX_EMBEDDING_WIDTH),
  ];
  const blocks = (name: string, length: number, modulatedBy?: number): Block[] =>
    Array.from({ length }, (_, index) => block(scope.child(name, index), config, modulatedBy));
  const filler = (name: string): Parameter => scope.parameter(name, [width, 1], initializers.normal(1));

  const patchWidth = pixels * inputShape[inputShape.length - 1];
  const embed = linear(scope.child(`all_x_embedder.${patchSize}-1`), patchWidth, width, EMBEDDER);
  const timeScope = scope.child('t_embedder.mlp');
  const timeIn = linear(timeScope.child(0), SINUSOID_WIDTH, TIME_MLP_WIDTH, EMBEDDER);
  const timeOut = linear(timeScope.child(2), TIME_MLP_WIDTH, embeddingWidth, EMBEDDER);
  const label = labelEmbedding(
    scope.child('class_embedding'),
    context.numLabels,
    embeddingWidth,
    timeScope,
    '2',
  );
  const vector = vectorEmbedding(scope.child('add_embedding'), condition?.vector, embeddingWidth);
  const pictureFiller = filler('x_pad_token');
  const refiners = blocks('noise_refiner', config.refinerDepth, embeddingWidth);
  const text = condition?.sequence && {
    norm: rmsNorm(scope.child('cap_embedder.0'), condition.sequence, { epsilon }),
    embed: linear(scope.child('cap_embedder.1'), condition.sequence, width, EMBEDDER),
    filler: filler('cap_pad_token'),
    refiners: blocks('context_refiner', config.refinerDepth),
  };
  const layers = blocks('layers', config.depth, embeddingWidth);
  const last = scope.child(`all_final_layer.${patchSize}-1`);
  const modulate = linear(last.child('adaLN_modulation.1'), embeddingWidth, width, ZERO);
  const project = linear(last.child('linear'), width, pixels * outChannels, ZERO);
  const tableOf = (length: number, placeOf: (token: number) => number[]): Omit<Run, 'x'> =>
    rotaryTable(
      Array.from({ length }, (_, token) => placeOf(token)),
      { widths: config.rotaryWidths, theta: config.rotaryTheta },
    );

  return (x, pass) => {
    const [batch] = x.shape;
    const reversed = pass.time.map((time) => 1000 - time);
    const hidden = activate(timeIn(sinusoid(reversed, SINUSOID_WIDTH), pass), 'silu');
    const embedding = timeOut(hidden, pass, { residual: vector(pass, label(pass)) });
    const through = (stack: Block[], given: Run[], mask?: tf.Tensor): Run[] => {
      const runs = evenRuns(given);
      for (const each of stack) {
        const halves = each(pass, embedding);
        attendJointly(runs, () => halves, numHeads, mask);
      }
      return runs;
    };

    // The picture follows its own text's last group on the first axis, and its filler lies at the origin.
    // So each sample has its own table, which is chosen on the device since the mask is there.
    const places = patchPlaces(x, patchSize);
    const isPatch = tf.ones([batch, places.length]);
    const patches = tf.reshape(toPatches(x, patchSize), [batch, -1, patchWidth]);
    const tokens = filled(embed(patches, pass), isPatch, pass.weight(pictureFiller));
    const length = tokens.shape[1] as number;
    const { sequence, mask = tf.zeros([batch, 1]) } = pass.tensors ?? {};
    const isUsed = tf.max(tf.reshape(inGroups(mask), [batch, -1, GROUP]), 2, true);
    const groups = isUsed.shape[1] as number;
    const starts = tableOf(groups + 1, (used) => [GROUP * used + 1, 0, 0]);
    const isStart = tf.cast(tf.equal(tf.sum(isUsed, 1), tf.range(0, groups + 1)), 'float32');
    const [cos, sin] = [starts.cos, starts.sin].map((table) =>
      tf.sum(tf.mul(tf.expandDims(isStart, 2), table), 1, true),
    );
    const moves = tf.expandDims(inGroups(isPatch), 2);
    const own = tableOf(length, (token) => [0, ...(places[token] ?? [0, 0])]);
    // Each pair of channels turns for one axis alone. For the others its cosine is 1, and its sine 0.
    const runs = through(refiners, [
      {
        x: tokens,
        cos: tf.add(own.cos, tf.mul(moves, tf.sub(cos, 1))),
        sin: tf.add(own.sin, tf.mul(moves, sin)),
      },
    ]);

    let attended: tf.Tensor | undefined;
    if (text) {
      const ofText = tf.reshape(tf.tile(isUsed, [1, 1, GROUP]), [batch, -1]);
      const words = text.embed(text.norm(sequence as tf.Tensor, pass), pass);
      const table = tableOf(GROUP * groups, (token) => [token + 1, 0, 0]);
      const [cos, sin] = [table.cos, table.sin].map((part) => tf.tile(tf.expandDims(part), [batch, 1, 1]));
      runs.push(
        ...through(text.refiners, [{ x: filled(words, mask, pass.weight(text.filler)), cos, sin }], ofText),
      );
      attended = tf.concat([tf.ones([batch, length]), ofText], 1);
    }
    const all = joinTokens(through(layers, runs, attended).map((run) => run.x));
    const scale = modulate(activate(embedding, 'silu'), pass);
    const normed = modulatedLayerNorm(tf.slice(all, 0, [-1, places.length]), scale, tf.zeros(scale.shape));
    return fromPatches(combine([-1, project(normed, pass)]), patchSize, x.shape.slice(1, -1));
  };
}

export const zImage: Backbone<typeof zImageSchema> = {
  type: 'z-image',
  schema: zImageSchema,
  conditions: ['vector', 'sequence'],
  build,
};

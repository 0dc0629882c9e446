// The transformer of FLUX.2, laid out as diffusers' Flux2Transformer2DModel. All blocks of a kind share one modulation.
import { activate, gatedSum, joinChannels, modulatedLayerNorm, rotaryTable } from '@langevin/backend';
import { type Flux2Config, flux2Schema } from '@langevin/config';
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
import { type Layer, rmsNorm } from './layers.js';
import { fromPatches, toPatches } from './patches.js';
import type { Backbone, BackboneContext, Forward } from './registry.js';
import type { Scope } from './scope.js';
import { spatialOf } from './spatial.js';
import type { Pass } from './weights.js';

const SINUSOID_WIDTH = 256;
/** How far apart the picture and each of its references lie on the first axis of position. */
const REFERENCE_DISTANCE = 10;

/** The layers of one stream in a double block. */
const PICTURE_NAMES = ['to_q', 'to_k', 'to_v', 'to_out.0', 'norm_', 'ff'];
const TEXT_NAMES = ['add_q_proj', 'add_k_proj', 'add_v_proj', 'to_add_out', 'norm_added_', 'ff_context'];

/** The modulation is a shift, a scale and a gate for each branch. */
type Block = (pass: Pass, modulation: tf.Tensor[]) => Halves;

const mlpWidth = ({ hiddenSize, mlpRatio }: Flux2Config): number => Math.floor(hiddenSize * mlpRatio);

const headNorms = (scope: Scope, stem: string, config: Flux2Config): Layer[] =>
  ['q', 'k'].map((name) =>
    rmsNorm(scope.child('attn', stem + name), config.hiddenSize, {
      epsilon: config.normEpsilon,
      heads: config.numHeads,
    }),
  );

/** The output of a layer that stands for several, in its parts. */
function partsOf(fused: tf.Tensor, widths: number[] | number): tf.Tensor[] {
  const parts = tf.split(fused, widths, fused.rank - 1);
  fused.dispose();
  return parts;
}

/** Each of the `rows` in a token becomes a column. FLUX.2 packs a patch by channels first, and we by pixels. */
const transposed = (x: tf.Tensor, rows: number): tf.Tensor =>
  tf.reshape(tf.transpose(tf.reshape(x, [-1, rows, x.shape[x.rank - 1] / rows]), [0, 2, 1]), [
    x.shape[0],
    -1,
    x.shape[x.rank - 1],
  ]);

function stream(scope: Scope, names: string[], config: Flux2Config): Block {
  const { hiddenSize: width, normEpsilon } = config;
  const [query, key, value, output] = names
    .slice(0, 4)
    .map((name) => unbiased(scope, `attn.${name}`, width, width));
  const [queryNorm, keyNorm] = headNorms(scope, names[4], config);
  const widen = unbiased(scope, `${names[5]}.linear_in`, width, 2 * mlpWidth(config));
  const narrow = unbiased(scope, `${names[5]}.linear_out`, mlpWidth(config), width);
  return (pass, [shift, scale, gate, mlpShift, mlpScale, mlpGate]) => ({
    before(x) {
      const h = modulatedLayerNorm(x, scale, shift, normEpsilon);
      return [queryNorm(query(h, pass), pass), keyNorm(key(h, pass), pass), value(h, pass)];
    },
    after(x, attended) {
      const h = gatedSum(x, gate, output(attended, pass));
      const [a, b] = partsOf(widen(modulatedLayerNorm(h, mlpScale, mlpShift, normEpsilon), pass), 2);
      return gatedSum(h, mlpGate, narrow(gatedUnits(a, b), pass));
    },
  });
}

/** Attention and the MLP side by side, between two fused layers. */
function singleBlock(scope: Scope, config: Flux2Config): Block {
  const [width, inner] = [config.hiddenSize, mlpWidth(config)];
  const widen = unbiased(scope, 'attn.to_qkv_mlp_proj', width, 3 * width + 2 * inner);
  const [queryNorm, keyNorm] = headNorms(scope, 'norm_', config);
  const narrow = unbiased(scope, 'attn.to_out', width + inner, width);
  return (pass, [shift, scale, gate]) => ({
    before(x) {
      const fused = widen(modulatedLayerNorm(x, scale, shift, config.normEpsilon), pass);
      const [query, key, value, a, b] = partsOf(fused, [width, width, width, inner, inner]);
      const units = gatedUnits(a, b);
      return [queryNorm(query, pass), keyNorm(key, pass), value, units];
    },
    after: (x, attended, units) => gatedSum(x, gate, narrow(joinChannels(attended, units), pass)),
  });
}

function build(config: Flux2Config, context: BackboneContext, scope: Scope): Forward {
  const { inputShape, outChannels, condition } = context;
  spatialOf('transformer', inputShape);
  const { patchSize, hiddenSize: width, numHeads } = config;
  const pixels = patchSize ** (inputShape.length - 1);
  const embed = unbiased(scope, 'x_embedder', pixels * inputShape[inputShape.length - 1], width, EMBEDDER);
  const timeScope = scope.child('time_guidance_embed.timestep_embedder');
  const timeIn = unbiased(timeScope, 'linear_1', SINUSOID_WIDTH, width, EMBEDDER);
  const timeOut = unbiased(timeScope, 'linear_2', width, width, EMBEDDER);
  const label = labelEmbedding(scope.child('class_embedding'), context.numLabels, width, timeScope);
  const vector = vectorEmbedding(scope.child('add_embedding'), condition?.vector, width);
  const embedText =
    condition?.sequence && unbiased(scope, 'context_embedder', condition.sequence, width, EMBEDDER);
  if (embedText) scope.child('context_embedder').annotate('weight', { readsTokens: true });
  const streams = embedText ? [PICTURE_NAMES, TEXT_NAMES] : [PICTURE_NAMES];
  const doubleModulations = streams.map((_, index) =>
    unbiased(scope, `double_stream_modulation_${['img', 'txt'][index]}.linear`, width, 6 * width, ZERO),
  );
  const singleModulation = unbiased(scope, 'single_stream_modulation.linear', width, 3 * width, ZERO);
  const doubles = Array.from({ length: config.depth }, (_, index) =>
    streams.map((names) => stream(scope.child('transformer_blocks', index), names, config)),
  );
  const singles = Array.from({ length: config.singleDepth }, (_, index) =>
    singleBlock(scope.child('single_transformer_blocks', index), config),
  );
  const lastModulation = unbiased(scope, 'norm_out.linear', width, 2 * width, ZERO);
  const project = unbiased(scope, 'proj_out', width, pixels * outChannels, ZERO);
  const placed = (x: tf.Tensor, positions: number[][]): Run => ({
    x,
    ...rotaryTable(positions, { widths: config.rotaryWidths, theta: config.rotaryTheta }),
  });

  return (x, pass) => {
    const { tensors = {} } = pass;
    const time = timeOut(activate(timeIn(sinusoid(pass.time, SINUSOID_WIDTH), pass), 'silu'), pass);
    const embedding = activate(tf.add(time, vector(pass, label(pass)) ?? 0), 'silu');
    const pictures = [x];
    while (tensors[`references.${pictures.length}`])
      pictures.push(tensors[`references.${pictures.length}`] as tf.Tensor);
    const places = pictures.map((picture, index) =>
      patchPlaces(picture, patchSize).map((place) => [REFERENCE_DISTANCE * index, ...place, 0]),
    );
    const patches = pictures.map((picture) => transposed(toPatches(picture, patchSize), pixels));
    let runs = evenRuns([placed(embed(joinTokens(patches), pass), places.flat())]);
    let [text, mask]: [Run?, tf.Tensor?] = [];
    if (embedText) {
      const { sequence, mask: ofText } = tensors as Record<'sequence' | 'mask', tf.Tensor>;
      const positions = Array.from({ length: sequence.shape[1] as number }, (_, token) => [0, 0, 0, token]);
      text = placed(embedText(sequence, pass), positions);
      runs.push(text);
      mask = tf.concat([tf.ones([x.shape[0], places.flat().length]), ofText], 1);
    }

    const ofStreams = doubleModulations.map((modulate) => partsOf(modulate(embedding, pass), 6));
    for (const blocks of doubles) {
      const halves = blocks.map((block, index) => block(pass, ofStreams[index]));
      attendJointly(runs, (run) => halves[Number(run === text)], numHeads, mask);
    }
    runs = evenRuns(runs);
    const shared = partsOf(singleModulation(embedding, pass), 3);
    for (const block of singles) attendJointly(runs, () => block(pass, shared), numHeads, mask);

    const own = tf.slice(joinTokens(runs.map((run) => run.x)), 0, [-1, places[0].length]);
    const [scale, shift] = partsOf(lastModulation(embedding, pass), 2);
    const output = project(modulatedLayerNorm(own, scale, shift, config.normEpsilon), pass);
    return fromPatches(transposed(output, outChannels), patchSize, x.shape.slice(1, -1));
  };
}

export const flux2: Backbone<typeof flux2Schema> = {
  type: 'flux2',
  schema: flux2Schema,
  conditions: ['vector', 'sequence', 'references'],
  build,
};

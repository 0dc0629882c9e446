// Heads are read and written in place, so nothing is transposed. Each head of each sample is one part of a product.
import {
  attentionGradientKernel,
  attentionKernel,
  crossAttentionGradientKernel,
  crossAttentionKernel,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { type Call, lastAxis, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { ACROSS_LANES } from '../wgsl/across-lanes.js';
import { multiply } from '../wgsl/product.js';

type Inputs = { query: tf.Tensor; key: tf.Tensor; value: tf.Tensor; mask?: tf.Tensor };
type Layout = { parts: number; queries: number; tokens: number; heads: number; headWidth: number };

const INDICES = /* wgsl */ `
  fn inHead(part: i32, tokens: i32, token: i32, channel: i32) -> i32 {
    return ((part / p.heads * tokens + token) * p.heads + part % p.heads) * p.headWidth + channel;
  }
  fn ofPair(part: i32, row: i32, column: i32) -> i32 { return (part * p.queries + row) * p.tokens + column; }`;

function layoutOf({ query, key }: Inputs, heads: number): Layout {
  const [queries, tokens] = [query, key].map(({ shape }) => sizeOf({ shape: shape.slice(1, -1) }));
  return { parts: query.shape[0] * heads, queries, tokens, heads, headWidth: lastAxis(query) / heads };
}

/** a·bᵀ for each head, as [parts, queries, tokens]. */
function pairUp(call: Call, sizes: Layout, a: tf.TensorInfo, b: tf.TensorInfo): tf.TensorInfo {
  const { parts, queries, tokens, headWidth } = sizes;
  const pairs = call.allocate([parts, queries, tokens]);
  multiply(
    call,
    {
      parts,
      rows: queries,
      columns: tokens,
      depth: headWidth,
      left: 'return a[inHead(part, p.queries, row, k)];',
      right: 'return b[inHead(part, p.tokens, column, k)];',
      store: 'pairs[ofPair(part, row, column)] = value;',
    },
    { inputs: { a, b }, outputs: { pairs }, sizes, library: INDICES },
  );
  return pairs;
}

/** pairs·x for each head, or pairsᵀ·x, in the shape of `like`. */
function mix(
  call: Call,
  sizes: Layout,
  pairs: tf.TensorInfo,
  x: tf.TensorInfo,
  like: tf.TensorInfo,
  { transpose = false } = {},
): tf.TensorInfo {
  const { parts, queries, tokens, headWidth } = sizes;
  const y = call.allocate(like.shape);
  multiply(
    call,
    {
      parts,
      rows: transpose ? tokens : queries,
      columns: headWidth,
      depth: transpose ? queries : tokens,
      left: `return pairs[${transpose ? 'ofPair(part, k, row)' : 'ofPair(part, row, k)'}];`,
      right: 'return x[inHead(part, p.depth, k, column)];',
      store: 'y[inHead(part, p.rows, row, column)] = value;',
    },
    { inputs: { pairs, x }, outputs: { y }, sizes, library: INDICES },
  );
  return y;
}

const EACH_IN_ROW = 'for (var i = group * p.tokens + lane; i < (group + 1) * p.tokens; i += LANES)';

/** softmax(q·kᵀ/√d). */
function probabilitiesOf(call: Call, sizes: Layout, { query, key, mask }: Inputs): tf.TensorInfo {
  const isKept = mask ? 'mask[group / (p.queries * p.heads) * p.tokens + i % p.tokens] != 0' : 'true';
  const scores = pairUp(call, sizes, query, key);
  call.eachGroup(
    sizes.parts * sizes.queries,
    {
      inputs: { mask },
      outputs: { scores },
      sizes,
      numbers: { scale: sizes.headWidth ** -0.5 },
      library: ACROSS_LANES,
    },
    /* wgsl */ `
    var largest = -3.4e38f;
    ${EACH_IN_ROW} { if (${isKept}) { largest = max(largest, scores[i]); } }
    largest = maxOfLanes(lane, largest);
    var sum = 0.0;
    ${EACH_IN_ROW} {
      if (${isKept}) { scores[i] = exp((scores[i] - largest) * p.scale); } else { scores[i] = 0; }
      sum += scores[i];
    }
    sum = sumOfLanes(lane, sum);
    ${EACH_IN_ROW} { if (${isKept}) { scores[i] /= sum; } }`,
  );
  return scores;
}

function attend(call: Call, inputs: Inputs, { heads }: { heads: number }): tf.TensorInfo {
  const sizes = layoutOf(inputs, heads);
  return mix(call, sizes, probabilitiesOf(call, sizes, inputs), inputs.value, inputs.query);
}

function attendGradient(
  call: Call,
  inputs: Inputs & { dy: tf.Tensor },
  { heads }: { heads: number },
): tf.TensorInfo[] {
  const { query, key, value, dy } = inputs;
  const sizes = layoutOf(inputs, heads);
  const probabilities = probabilitiesOf(call, sizes, inputs);
  const gradient = pairUp(call, sizes, dy, value);
  // Softmax, in place: dS = P·(dP − Σ P·dP).
  call.eachGroup(
    sizes.parts * sizes.queries,
    {
      inputs: { probabilities },
      outputs: { gradient },
      sizes,
      numbers: { scale: sizes.headWidth ** -0.5 },
      library: ACROSS_LANES,
    },
    /* wgsl */ `
      var expected = 0.0;
      ${EACH_IN_ROW} { expected += probabilities[i] * gradient[i]; }
      expected = sumOfLanes(lane, expected);
      ${EACH_IN_ROW} { gradient[i] = probabilities[i] * (gradient[i] - expected) * p.scale; }`,
  );
  return [
    mix(call, sizes, gradient, key, query),
    mix(call, sizes, gradient, query, key, { transpose: true }),
    mix(call, sizes, probabilities, dy, value, { transpose: true }),
  ];
}

export const attentionKernels = [
  implement(attentionKernel, attend),
  implement(attentionGradientKernel, attendGradient),
  implement(crossAttentionKernel, attend),
  implement(crossAttentionGradientKernel, attendGradient),
];

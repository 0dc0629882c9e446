// Heads are read and written in place, so nothing is transposed. Each head of each sample is one part of a product.
import { attentionGradientKernel, attentionKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { type Call, lastAxis, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { ACROSS_LANES } from '../wgsl/across-lanes.js';
import { multiply } from '../wgsl/product.js';

type Layout = { parts: number; tokens: number; heads: number; headWidth: number };

const INDICES = /* wgsl */ `
  fn inHead(part: i32, token: i32, channel: i32) -> i32 {
    return ((part / p.heads * p.tokens + token) * p.heads + part % p.heads) * p.headWidth + channel;
  }
  fn ofPair(part: i32, row: i32, column: i32) -> i32 { return (part * p.tokens + row) * p.tokens + column; }`;

function layoutOf(query: tf.TensorInfo, heads: number): Layout {
  const tokens = sizeOf({ shape: query.shape.slice(1, -1) });
  return { parts: query.shape[0] * heads, tokens, heads, headWidth: lastAxis(query) / heads };
}

/** a·bᵀ for each head, as [parts, tokens, tokens]. */
function pairUp(call: Call, sizes: Layout, a: tf.TensorInfo, b: tf.TensorInfo): tf.TensorInfo {
  const { parts, tokens, headWidth } = sizes;
  const pairs = call.allocate([parts, tokens, tokens]);
  multiply(
    call,
    {
      parts,
      rows: tokens,
      columns: tokens,
      depth: headWidth,
      left: 'return a[inHead(part, row, k)];',
      right: 'return b[inHead(part, column, k)];',
      store: 'pairs[ofPair(part, row, column)] = value;',
    },
    { inputs: { a, b }, outputs: { pairs }, sizes, library: INDICES },
  );
  return pairs;
}

/** pairs·x for each head, or pairsᵀ·x. */
function mix(
  call: Call,
  sizes: Layout,
  pairs: tf.TensorInfo,
  x: tf.TensorInfo,
  { transpose = false } = {},
): tf.TensorInfo {
  const { parts, tokens, headWidth } = sizes;
  const y = call.allocate(x.shape);
  multiply(
    call,
    {
      parts,
      rows: tokens,
      columns: headWidth,
      depth: tokens,
      left: `return pairs[${transpose ? 'ofPair(part, k, row)' : 'ofPair(part, row, k)'}];`,
      right: 'return x[inHead(part, k, column)];',
      store: 'y[inHead(part, row, column)] = value;',
    },
    { inputs: { pairs, x }, outputs: { y }, sizes, library: INDICES },
  );
  return y;
}

const EACH_IN_ROW = 'for (var i = group * p.tokens + lane; i < (group + 1) * p.tokens; i += LANES)';

/** softmax(q·kᵀ/√d). */
function probabilitiesOf(call: Call, sizes: Layout, query: tf.TensorInfo, key: tf.TensorInfo): tf.TensorInfo {
  const scores = pairUp(call, sizes, query, key);
  call.eachGroup(
    sizes.parts * sizes.tokens,
    { outputs: { scores }, sizes, numbers: { scale: sizes.headWidth ** -0.5 }, library: ACROSS_LANES },
    /* wgsl */ `
    var largest = -3.4e38f;
    ${EACH_IN_ROW} { largest = max(largest, scores[i]); }
    largest = maxOfLanes(lane, largest);
    var sum = 0.0;
    ${EACH_IN_ROW} {
      scores[i] = exp((scores[i] - largest) * p.scale);
      sum += scores[i];
    }
    sum = sumOfLanes(lane, sum);
    ${EACH_IN_ROW} { scores[i] /= sum; }`,
  );
  return scores;
}

export const attentionKernels = [
  implement(attentionKernel, (call, { query, key, value }, { heads }) => {
    const sizes = layoutOf(query, heads);
    return mix(call, sizes, probabilitiesOf(call, sizes, query, key), value);
  }),

  implement(attentionGradientKernel, (call, { query, key, value, dy }, { heads }) => {
    const sizes = layoutOf(query, heads);
    const probabilities = probabilitiesOf(call, sizes, query, key);
    const gradient = pairUp(call, sizes, dy, value);
    // Softmax, in place: dS = P·(dP − Σ P·dP).
    call.eachGroup(
      sizes.parts * sizes.tokens,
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
      mix(call, sizes, gradient, key),
      mix(call, sizes, gradient, query, { transpose: true }),
      mix(call, sizes, probabilities, dy, { transpose: true }),
    ];
  }),
];

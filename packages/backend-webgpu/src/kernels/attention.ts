// With S = q·kᵀ/√d and P = softmax(S): y = P·v, dv = Pᵀ·dy, dP = dy·vᵀ, dS = P·(dP − Σ P·dP), dq = dS·k, dk = dSᵀ·q.
import {
  attentionGradientKernel,
  attentionKernel,
  crossAttentionGradientKernel,
  crossAttentionKernel,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import type { Call } from '../call.js';
import { implement } from '../implement.js';
import { type Operands, type Sweep, sweepPairs, tokensOf } from '../wgsl/token-pairs.js';

// The online softmax (Milakov and Gimelshein 2018): when the largest score grows, what was summed so far fades.
const START = 'var largest = vec4f(-1e37); var total = vec4f();';
const EXPONENTIALS = /* wgsl */ `
  var kept = vec4<bool>();
  var top = largest;
  for (var n = 0; n < 4; n++) {
    kept[n] = isKept(sample, other + n);
    if (kept[n]) { top = max(top, scores[n]); }
  }
  top = largestOfEight(lane, top);
  let fade = exp((largest - top) * p.scale);
  largest = top;
  for (var n = 0; n < 4; n++) { if (kept[n]) { weights[n] = exp((scores[n] - top) * p.scale); } }
  total = total * fade + weights * vec4f(1);`;
// A query with no key left gives zeros.
const NORMALIZE = 'total = sumOfEight(lane, total); gain = select(1 / total, vec4f(), total == vec4f());';

const FORWARD: Sweep = {
  dots: { scores: ['query', 'key'] },
  before: START,
  weigh: /* wgsl */ `${EXPONENTIALS}
    for (var chunk = 0; chunk < CHUNKS; chunk++) {
      let sums = mixed[chunk];
      mixed[chunk] = mat4x4f(sums[0] * fade.x, sums[1] * fade.y, sums[2] * fade.z, sums[3] * fade.w);
    }`,
  mixes: 'value',
  after: NORMALIZE,
};

/** For each query of each head: its largest score, the inverse of its sum of exponentials, and Σ P·dP. */
const STATISTICS: Sweep = {
  dots: { scores: ['query', 'key'], slopes: ['dy', 'value'] },
  before: `${START} var expected = vec4f();`,
  weigh: /* wgsl */ `${EXPONENTIALS}
    expected *= fade;
    for (var n = 0; n < 4; n++) { expected += weights[n] * slopes[n]; }`,
  after: /* wgsl */ `${NORMALIZE}
    expected = sumOfEight(lane, expected) * gain;
    let m = lane & 7;
    if (m < min(4, p.queries - own)) {
      let at = 3 * (part * p.queries + own + m);
      y[at] = largest[m];
      y[at + 1] = gain[m];
      y[at + 2] = expected[m];
    }`,
};

const PROBABILITY = 'exp(min(scores[n] - largest, vec4f()) * p.scale) * inverse';

const QUERY_GRADIENT: Sweep = {
  dots: STATISTICS.dots,
  before: /* wgsl */ `
    var largest = vec4f();
    var inverse = vec4f();
    var expected = vec4f();
    for (var m = 0; m < min(4, p.queries - own); m++) {
      let at = 3 * (part * p.queries + own + m);
      largest[m] = statistics(at);
      inverse[m] = statistics(at + 1);
      expected[m] = statistics(at + 2);
    }`,
  weigh: /* wgsl */ `
    for (var n = 0; n < 4; n++) {
      if (isKept(sample, other + n)) { weights[n] = ${PROBABILITY} * (slopes[n] - expected) * p.scale; }
    }`,
  mixes: 'key',
};

/** A sweep by the keys, whose weights are P times `factor`. */
const byKeys = (dots: Sweep['dots'], factor: string, mixes: Sweep['mixes']): Sweep => ({
  dots: { scores: ['key', 'query'], ...dots },
  before: 'var kept = vec4<bool>(); for (var m = 0; m < 4; m++) { kept[m] = isKept(sample, own + m); }',
  weigh: /* wgsl */ `
    for (var n = 0; n < min(4, p.queries - other); n++) {
      let at = 3 * (part * p.queries + other + n);
      let largest = statistics(at);
      let inverse = statistics(at + 1);
      weights[n] = select(vec4f(), ${PROBABILITY} * ${factor}, kept);
    }`,
  mixes,
});

const GRADIENTS = [
  QUERY_GRADIENT,
  byKeys({ slopes: ['value', 'dy'] }, '(slopes[n] - statistics(at + 2)) * p.scale', 'query'),
  byKeys({}, '1', 'dy'),
];

function attend(call: Call, inputs: Operands, { heads }: { heads: number }): tf.TensorInfo {
  return sweepPairs(call, FORWARD, inputs, heads);
}

function attendGradient(call: Call, inputs: Operands, { heads }: { heads: number }): tf.TensorInfo[] {
  const { query } = inputs;
  const statistics = sweepPairs(call, STATISTICS, inputs, heads, [query.shape[0], heads, tokensOf(query), 3]);
  return GRADIENTS.map((sweep) => sweepPairs(call, sweep, { ...inputs, statistics }, heads));
}

export const attentionKernels = [
  implement(attentionKernel, attend),
  implement(attentionGradientKernel, attendGradient),
  implement(crossAttentionKernel, attend),
  implement(crossAttentionGradientKernel, attendGradient),
];

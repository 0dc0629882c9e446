// With S = scale·q·kᵀ + bias and P = softmax(S): y = P·v, dv = Pᵀ·dy, dP = dy·vᵀ, dS = P·(dP − Σ P·dP),
// dq = scale·dS·k and dk = scale·dSᵀ·q.
import { attentionGradientKernel, attentionKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { type Call, lastAxis } from '../call.js';
import { implement } from '../implement.js';
import { type Sweep, sweepPairs, tokensOf } from '../wgsl/token-pairs.js';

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

const SCORE_GRADIENT: Sweep = {
  dots: STATISTICS.dots,
  before: QUERY_GRADIENT.before,
  weigh: /* wgsl */ `
    for (var n = 0; n < min(4, p.keys - other); n++) {
      let column = select(vec4f(), ${PROBABILITY} * (slopes[n] - expected), isKept(sample, other + n));
      for (var m = 0; m < min(4, p.queries - own); m++) {
        y[(part * p.queries + own + m) * p.keys + other + n] = column[m];
      }
    }`,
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

const KEY_AND_VALUE_GRADIENTS = [
  byKeys({ slopes: ['value', 'dy'] }, '(slopes[n] - statistics(at + 2)) * p.scale', 'query'),
  byKeys({}, '1', 'dy'),
];

/** Sums what each head of the query adds to the gradient of its key head. */
function sumOverGroups(call: Call, x: tf.TensorInfo, key: tf.TensorInfo, keyHeads: number): tf.TensorInfo {
  const members = lastAxis(x) / lastAxis(key);
  if (members === 1) return x;
  return call.map(
    key.shape,
    { inputs: { x }, sizes: { members, headWidth: lastAxis(key) / keyHeads } },
    /* wgsl */ `
    let first = i / p.headWidth * p.members * p.headWidth + i % p.headWidth;
    var sum = 0.0;
    for (var n = 0; n < p.members; n++) { sum += x(first + n * p.headWidth); }
    y[i] = sum;`,
  );
}

export const attentionKernels = [
  implement(attentionKernel, (call, inputs, attributes) => sweepPairs(call, FORWARD, inputs, attributes)),

  implement(attentionGradientKernel, (call, inputs, attributes) => {
    const { query, key } = inputs;
    const rows = [query.shape[0], attributes.heads, tokensOf(query)];
    const statistics = sweepPairs(call, STATISTICS, inputs, attributes, [...rows, 3]);
    const run = (sweep: Sweep, shape?: number[]): tf.TensorInfo =>
      sweepPairs(call, sweep, { ...inputs, statistics }, attributes, shape);
    return [
      run(QUERY_GRADIENT),
      ...KEY_AND_VALUE_GRADIENTS.map((sweep) => sumOverGroups(call, run(sweep), key, attributes.keyHeads)),
      ...(attributes.withScores ? [run(SCORE_GRADIENT, [...rows, tokensOf(key)])] : []),
    ];
  }),
];

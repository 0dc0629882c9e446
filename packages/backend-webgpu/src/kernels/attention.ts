// With S = scale·q·kᵀ + bias and P = softmax(S): y = P·v, dv = Pᵀ·dy, dP = dy·vᵀ, dS = P·(dP − Σ P·dP),
// dq = scale·dS·k and dk = scale·dSᵀ·q.
import { attentionGradientKernel, attentionKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { type Call, lastAxis } from '../call.js';
import { implement } from '../implement.js';
import { inRows } from '../reach.js';
import { type Sweep, sweepPairs, tokenRanges, tokensOf } from '../wgsl/token-pairs.js';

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

/** For each query of each head: its largest score, the inverse of its sum of exponentials, and with slopes Σ P·dP. */
const statisticsOf = (dots: Sweep['dots']): Sweep => ({
  dots,
  // A later range of keys goes on from what the earlier ones left, with the sums in one of the eight lanes.
  before: /* wgsl */ `${START}
    var expected = vec4f();
    for (var m = 0; p.startOther > 0 && m < min(4, p.queries - own); m++) {
      let at = 3 * (part * p.queries + own + m);
      largest[m] = y[at];
      if ((lane & 7) == 0 && y[at + 1] > 0) { total[m] = 1 / y[at + 1]; }
      expected[m] = y[at + 2] * total[m];
    }
    storageBarrier();`,
  weigh: /* wgsl */ `${EXPONENTIALS}
    expected *= fade;
    ${dots.slopes ? 'for (var n = 0; n < 4; n++) { expected += weights[n] * slopes[n]; }' : ''}`,
  after: /* wgsl */ `${NORMALIZE}
    expected = sumOfEight(lane, expected) * gain;
    let m = lane & 7;
    if (m < min(4, p.queries - own)) {
      let at = 3 * (part * p.queries + own + m);
      y[at] = largest[m];
      y[at + 1] = gain[m];
      y[at + 2] = expected[m];
    }`,
});

const STATISTICS = statisticsOf({ ...FORWARD.dots, slopes: ['dy', 'value'] });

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

/** With the statistics known, the keys can come a range at a time. */
const FORWARD_IN_RANGES: Sweep = {
  ...FORWARD,
  before: QUERY_GRADIENT.before,
  weigh: `for (var n = 0; n < 4; n++) { if (isKept(sample, other + n)) { weights[n] = ${PROBABILITY}; } }`,
  after: '',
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
    {
      inputs: { x },
      reach: { x: inRows(lastAxis(key), lastAxis(x)) },
      sizes: { members, headWidth: lastAxis(key) / keyHeads },
    },
    /* wgsl */ `
    let first = i / p.headWidth * p.members * p.headWidth + i % p.headWidth;
    var sum = 0.0;
    for (var n = 0; n < p.members; n++) { sum += x(first + n * p.headWidth); }
    y[i] = sum;`,
  );
}

export const attentionKernels = [
  implement(attentionKernel, (call, inputs, attributes) => {
    const { query, key } = inputs;
    if (tokenRanges(call, key).length === 1) return sweepPairs(call, FORWARD, inputs, attributes);
    const shape = [query.shape[0], attributes.heads, tokensOf(query), 3];
    const statistics = sweepPairs(call, statisticsOf(FORWARD.dots), inputs, attributes, shape);
    return sweepPairs(call, FORWARD_IN_RANGES, { ...inputs, statistics }, attributes);
  }),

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

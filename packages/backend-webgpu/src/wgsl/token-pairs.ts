// The outline of FlashAttention (Dao et al. 2022). A workgroup owns 32 tokens of one head, and meets the other
// side's tokens 32 at a time, so their scores exist only in its registers. Heads are read and written in place.
import type * as tf from '@tensorflow/tfjs-core';
import { type Call, lastAxis, sizeOf } from '../call.js';
import { inRows, type Range, type Reach, type Reaches, reaching, through } from '../reach.js';
import { multiplyTiles, slotOf, TILE, tilesOf } from './tiles.js';

/** Runs of 32 channels whose sums a lane keeps. A wider head takes several workgroups, which each find the scores. */
const MOST_CHUNKS = 4;
const FEWEST_WORKGROUPS = 64;

type Operand = 'query' | 'key' | 'value' | 'dy';

/**
 * One pass over all pairs. Its WGSL sees the lane's four own tokens from `own` on, as the entries of a vec4, and
 * four others from `other` on, as the columns of a matrix. If a sample's others pass a binding, it runs once for each
 * range of them, from `p.startOther` on, and the weighted sums add up.
 */
export interface Sweep {
  /** Each gives a matrix of dot products, from an operand of the own side and one of the other. */
  dots: Record<string, [own: Operand, other: Operand]>;
  before?: string;
  /** Runs for each tile of others. With `mixes`, it sets the matrix `weights`. */
  weigh: string;
  /** The other side's operand whose weighted sum, times the vec4 `gain`, becomes `y`. `weigh` may scale `mixed`. */
  mixes?: Operand;
  after?: string;
}

const LIBRARY = /* wgsl */ `${tilesOf(TILE)}
  var<workgroup> ofLane: array<vec4f, LANES>;

  // Eight lanes share their own tokens. All lanes must call these two.
  fn largestOfEight(lane: i32, own: vec4f) -> vec4f {
    workgroupBarrier();
    ofLane[lane] = own;
    workgroupBarrier();
    var largest = own;
    for (var n = 0; n < 8; n++) { largest = max(largest, ofLane[(lane & 56) + n]); }
    return largest;
  }

  fn sumOfEight(lane: i32, own: vec4f) -> vec4f {
    workgroupBarrier();
    ofLane[lane] = own;
    workgroupBarrier();
    var sum = vec4f();
    for (var n = 0; n < 8; n++) { sum += ofLane[(lane & 56) + n]; }
    return sum;
  }

  fn isKept(sample: i32, token: i32) -> bool {
    return token < p.keys && (p.hasMask == 0 || mask(sample * p.keys + token) != 0);
  }`;

/** Fills a tile with 32 tokens from `first` on, and 32 channels from `start` on. */
function load(tile: string, operand: Operand, side: 'own' | 'other', along: 'depth' | 'side'): string {
  const first = side === 'own' ? 'firstOwn' : 'firstOther';
  const [origin, width] =
    operand === 'key' || operand === 'value' ? ['keyOrigin', 'p.keyWidth'] : ['queryOrigin', 'p.width'];
  return /* wgsl */ `
    for (var token = lane >> 3; token < TILE; token += 8) {
      let channel = 4 * (lane & 7);
      let available = p.headWidth - start - channel;
      var quad = vec4f();
      if (available > 0 && ${first} + token < p.${side}Tokens) {
        quad = ${operand}(${origin} + (${first} + token) * ${width} + start + channel, available);
      }
      ${tile}${along === 'depth' ? slotOf(along, 'channel', 'token') : slotOf(along, 'token', 'channel')} = quad;
    }`;
}

const dotsOf = (name: string, [own, other]: [Operand, Operand]): string => /* wgsl */ `
  var ${name} = mat4x4f();
  for (var start = 0; start < p.headWidth; start += TILE) {
    ${load('leftTile', own, 'own', 'depth')}
    ${load('rightTile', other, 'other', 'depth')}
    workgroupBarrier();
    if (own < p.ownTokens && other < p.otherTokens) {
      ${multiplyTiles(name, 'min(TILE, p.headWidth - start)', { left: 'depth', right: 'depth' })}
    }
    workgroupBarrier();
  }
  ${name} = transpose(${name});`;

const mix = (operand: Operand): string => /* wgsl */ `
  for (var n = 0; n < 4; n++) { leftTile[4 * (lane & 7) + n][lane >> 3] = weights[n]; }
  for (var chunk = 0; chunk < CHUNKS; chunk++) {
    let start = firstChannel + chunk * TILE;
    ${load('rightTile', operand, 'other', 'side')}
    workgroupBarrier();
    if (own < p.ownTokens && start + 4 * (lane & 7) < p.headWidth) {
      var sums = mixed[chunk];
      ${multiplyTiles('sums', 'min(TILE, p.otherTokens - firstOther)', { left: 'side', right: 'side' })}
      mixed[chunk] = sums;
    }
    workgroupBarrier();
  }`;

const STORE = /* wgsl */ `
  for (var chunk = 0; chunk < CHUNKS; chunk++) {
    let channel = firstChannel + chunk * TILE + 4 * (lane & 7);
    let sums = mixed[chunk];
    for (var m = 0; m < min(4, p.ownTokens - own); m++) {
      for (var n = 0; n < min(4, p.headWidth - channel); n++) {
        let at = ownOrigin + (own + m) * p.width + channel + n;
        var sum = sums[m][n] * gain[m];
        if (p.startOther > 0) { sum += y[at]; }
        y[at] = sum;
      }
    }
  }`;

/**
 * Adds the bias to the scores, which are not yet scaled, and hides the keys that come after their query.
 * A hidden score lies below the least that a softmax starts from, so it gets no weight even if all are hidden.
 */
const adjustScores = (ownsQueries: boolean, hasBias: boolean): string => /* wgsl */ `
  for (var n = 0; n < min(4, p.otherTokens - other); n++) {
    for (var m = 0; m < min(4, p.ownTokens - own); m++) {
      let row = ${ownsQueries ? 'own + m' : 'other + n'};
      let column = ${ownsQueries ? 'other + n' : 'own + m'};
      var score = scores[n][m];
      ${hasBias ? 'score += bias(sample * p.sampleStride + head * p.headStride + row * p.keys + column) / p.scale;' : ''}
      scores[n][m] = select(score, -2e37, score < -2e37 || (p.isCausal != 0 && column > row));
    }
  }`;

const shaderOf = (
  { dots, before = '', weigh, mixes, after = '' }: Sweep,
  adjust: string,
): string => /* wgsl */ `
  let part = group / (p.tiles * p.slices);
  let sample = part / p.heads;
  let head = part % p.heads;
  let firstOwn = group / p.slices % p.tiles * TILE;
  let firstChannel = group % p.slices * CHUNKS * TILE;
  let ownOrigin = sample * p.ownTokens * p.width + head * p.headWidth;
  let queryOrigin = sample * p.queries * p.width + head * p.headWidth;
  let keyOrigin = sample * p.keys * p.keyWidth + head / (p.width / p.keyWidth) * p.headWidth;
  let own = firstOwn + 4 * (lane >> 3);
  var mixed: array<mat4x4f, CHUNKS>;
  var gain = vec4f(1);
  ${before}
  for (var firstOther = p.startOther; firstOther < p.endOther; firstOther += TILE) {
    let other = firstOther + 4 * (lane & 7);
    ${Object.entries(dots)
      .map(([name, operands]) => dotsOf(name, operands))
      .join('')}
    ${adjust}
    var weights = mat4x4f();
    ${weigh}
    ${mixes ? mix(mixes) : ''}
  }
  ${after}
  ${mixes ? STORE : ''}`;

export const tokensOf = ({ shape }: tf.TensorInfo): number => sizeOf({ shape: shape.slice(1, -1) });

type Operands = Record<'query' | 'key' | 'value', tf.TensorInfo> &
  Partial<Record<'dy' | 'mask' | 'bias' | 'statistics', tf.TensorInfo>>;

/** The other side's tokens in as few ranges of whole tiles as let a binding hold one of a sample. */
export function tokenRanges(call: Call, other: tf.TensorInfo): Range[] {
  const [tokens, fitting] = [tokensOf(other), call.backend.pool.pageSize / lastAxis(other)];
  if (tokens <= fitting) return [[0, tokens]];
  const count = Math.ceil(tokens / (TILE * Math.max(1, Math.floor(fitting / TILE))));
  const edge = (range: number): number => Math.min(tokens, TILE * Math.ceil((range * tokens) / count / TILE));
  return Array.from({ length: count }, (_, range) => [edge(range), edge(range + 1)]);
}

/** What tiles reach, which count through the own side's tokens, then the heads, then the samples. */
function reachesOf(
  inputs: Operands,
  y: tf.TensorInfo,
  { heads, tiles, ownTokens, sampleStride, headStride, queries, keys }: Record<string, number>,
  { ownsQueries, mixes, others }: { ownsQueries: boolean; mixes: boolean; others: Range },
): Reaches {
  const [toParts, toSamples] = [inRows(tiles, 1), inRows(tiles * heads, 1)];
  const rowsOf =
    (x: tf.TensorInfo, isOwn: boolean): Reach =>
    (first, end) => {
      const [[firstPart, endPart], [firstSample, endSample]] = [toParts(first, end), toSamples(first, end)];
      const own = [first - firstPart * tiles, end - firstPart * tiles].map((tile) =>
        Math.min(ownTokens, TILE * tile),
      );
      const [from, to] = isOwn ? (endPart - firstPart > 1 ? [0, ownTokens] : own) : others;
      return [
        (firstSample * tokensOf(x) + from) * lastAxis(x),
        ((endSample - 1) * tokensOf(x) + to) * lastAxis(x),
      ];
    };
  const byPart = (entries: number): Reach => inRows(tiles, entries);
  const ofBias: Reach = (first, end) => {
    const [[firstPart, endPart], [firstSample, endSample]] = [toParts(first, end), toSamples(first, end)];
    const [from, last] =
      endSample - firstSample > 1 ? [0, heads - 1] : [firstPart % heads, (endPart - 1) % heads];
    return [
      firstSample * sampleStride + from * headStride,
      (endSample - 1) * sampleStride + last * headStride + queries * keys,
    ];
  };
  return {
    ...reaching(['query', 'dy'], rowsOf(inputs.query, ownsQueries)),
    ...reaching(['key', 'value'], rowsOf(inputs.key, !ownsQueries)),
    bias: ofBias,
    statistics: byPart(3 * queries),
    y: mixes ? rowsOf(y, true) : byPart(queries * lastAxis(y)),
  };
}

/** Returns `y`, which has the own side's tokens and the query's width, unless another shape is given. */
export function sweepPairs(
  call: Call,
  sweep: Sweep,
  inputs: Operands,
  { heads, causal, scale }: { heads: number; causal: boolean; scale: number },
  shape?: number[],
): tf.TensorInfo {
  const { query, key, mask, bias } = inputs;
  const ownsQueries = sweep.dots.scores[0] === 'query';
  const [own, other] = ownsQueries ? [query, key] : [key, query];
  const [ownTokens, otherTokens, width] = [tokensOf(own), tokensOf(other), lastAxis(query)];
  const [parts, tiles, headWidth] = [query.shape[0] * heads, Math.ceil(ownTokens / TILE), width / heads];
  const y = call.allocate(shape ?? [...own.shape.slice(0, -1), width]);
  if (query.shape.includes(0)) return y;
  // The channels are shared out without changing any sum, so the bits do not depend on the batch.
  const allChunks = sweep.mixes ? Math.ceil(headWidth / TILE) : 1;
  const wanted = Math.max(Math.ceil(allChunks / MOST_CHUNKS), Math.ceil(FEWEST_WORKGROUPS / (parts * tiles)));
  const chunks = Math.ceil(allChunks / wanted);
  const slices = Math.ceil(allChunks / chunks);
  const products = slices * Object.keys(sweep.dots).length + (sweep.mixes ? 1 : 0);
  // An axis of the bias that has one entry serves every sample, or every head.
  const [sampleStride, headStride] = [0, 1].map((axis) =>
    bias && bias.shape[axis] > 1 ? sizeOf({ shape: bias.shape.slice(axis + 1) }) : 0,
  );
  const sizes = {
    ...{ ownTokens, otherTokens, queries: tokensOf(query), keys: tokensOf(key) },
    ...{ heads, width, headWidth, tiles, slices, keyWidth: lastAxis(key) },
    ...{ sampleStride, headStride, hasMask: Number(!!mask), isCausal: Number(causal) },
  };
  for (const others of tokenRanges(call, other)) {
    const [startOther, endOther] = others;
    const reach = reachesOf(inputs, y, sizes, { ownsQueries, mixes: !!sweep.mixes, others });
    call.eachGroup(
      parts * tiles * slices,
      {
        label: 'attention',
        flops: 2 * parts * ownTokens * (endOther - startOther) * headWidth * products,
        inputs: { ...inputs, mask: mask ?? null },
        quads: { query: headWidth, key: headWidth, value: headWidth, dy: headWidth },
        outputs: { y },
        reach: through(inRows(slices, 1), reach),
        sizes: { ...sizes, startOther, endOther },
        numbers: { scale },
        library: `const CHUNKS = ${chunks};${LIBRARY}`,
      },
      shaderOf(sweep, bias || causal ? adjustScores(ownsQueries, !!bias) : ''),
    );
  }
  return y;
}

// The outline of FlashAttention (Dao et al. 2022). A workgroup owns 32 tokens of one head, and meets the other
// side's tokens 32 at a time, so their scores exist only in its registers. Heads are read and written in place.
import type * as tf from '@tensorflow/tfjs-core';
import { type Call, lastAxis, sizeOf } from '../call.js';
import { multiplyTiles, slotOf, TILE, tilesOf } from './tiles.js';

/** Runs of 32 channels whose sums a lane keeps. A wider head takes several workgroups, which each find the scores. */
const MOST_CHUNKS = 4;
const FEWEST_WORKGROUPS = 64;

type Operand = 'query' | 'key' | 'value' | 'dy';

/**
 * One pass over all pairs. Its WGSL sees the lane's four own tokens from `own` on, as the entries of a vec4, and
 * four others from `other` on, as the columns of a matrix.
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
  return /* wgsl */ `
    for (var token = lane >> 3; token < TILE; token += 8) {
      let channel = 4 * (lane & 7);
      let available = p.headWidth - start - channel;
      var quad = vec4f();
      if (available > 0 && ${first} + token < p.${side}Tokens) {
        quad = ${operand}(${side}Origin + (${first} + token) * p.width + start + channel, available);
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
        y[ownOrigin + (own + m) * p.width + channel + n] = sums[m][n] * gain[m];
      }
    }
  }`;

const shaderOf = ({ dots, before = '', weigh, mixes, after = '' }: Sweep): string => /* wgsl */ `
  let part = group / (p.tiles * p.slices);
  let sample = part / p.heads;
  let firstOwn = group / p.slices % p.tiles * TILE;
  let firstChannel = group % p.slices * CHUNKS * TILE;
  let ownOrigin = sample * p.ownTokens * p.width + part % p.heads * p.headWidth;
  let otherOrigin = sample * p.otherTokens * p.width + part % p.heads * p.headWidth;
  let own = firstOwn + 4 * (lane >> 3);
  var mixed: array<mat4x4f, CHUNKS>;
  var gain = vec4f(1);
  ${before}
  for (var firstOther = 0; firstOther < p.otherTokens; firstOther += TILE) {
    let other = firstOther + 4 * (lane & 7);
    ${Object.entries(dots)
      .map(([name, operands]) => dotsOf(name, operands))
      .join('')}
    var weights = mat4x4f();
    ${weigh}
    ${mixes ? mix(mixes) : ''}
  }
  ${after}
  ${mixes ? STORE : ''}`;

export const tokensOf = ({ shape }: tf.TensorInfo): number => sizeOf({ shape: shape.slice(1, -1) });

export type Operands = Record<'query' | 'key' | 'value', tf.TensorInfo> &
  Partial<Record<'dy' | 'mask' | 'statistics', tf.TensorInfo>>;

/** Returns `y`, which has the shape of the own side unless another is given. */
export function sweepPairs(
  call: Call,
  sweep: Sweep,
  inputs: Operands,
  heads: number,
  shape?: number[],
): tf.TensorInfo {
  const { query, key, mask } = inputs;
  const [own, other] = sweep.dots.scores[0] === 'query' ? [query, key] : [key, query];
  const [ownTokens, otherTokens, width] = [tokensOf(own), tokensOf(other), lastAxis(query)];
  const [parts, tiles, headWidth] = [query.shape[0] * heads, Math.ceil(ownTokens / TILE), width / heads];
  const y = call.allocate(shape ?? own.shape);
  if (query.shape.includes(0)) return y;
  // The channels are shared out without changing any sum, so the bits do not depend on the batch.
  const allChunks = sweep.mixes ? Math.ceil(headWidth / TILE) : 1;
  const wanted = Math.max(Math.ceil(allChunks / MOST_CHUNKS), Math.ceil(FEWEST_WORKGROUPS / (parts * tiles)));
  const chunks = Math.ceil(allChunks / wanted);
  const slices = Math.ceil(allChunks / chunks);
  const products = slices * Object.keys(sweep.dots).length + (sweep.mixes ? 1 : 0);
  call.eachGroup(
    parts * tiles * slices,
    {
      label: 'attention',
      flops: 2 * parts * ownTokens * otherTokens * headWidth * products,
      inputs: { ...inputs, mask: mask ?? null },
      quads: { query: headWidth, key: headWidth, value: headWidth, dy: headWidth },
      outputs: { y },
      sizes: {
        ...{ ownTokens, otherTokens, queries: tokensOf(query), keys: tokensOf(key) },
        ...{ heads, width, headWidth, tiles, slices, hasMask: Number(!!mask) },
      },
      numbers: { scale: headWidth ** -0.5 },
      library: `const CHUNKS = ${chunks};${LIBRARY}`,
    },
    shaderOf(sweep),
  );
  return y;
}

import { expectOptions, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, headWidthOf, lastAxis, sumTo, tokensOf } from '../shapes.js';
import { FULL_STORAGE, setStorage, withGradient } from '../tape.js';

export interface AttentionOptions {
  /** [batch, keys], with 1 for a key to attend to and 0 for one to leave out. It has no gradient. */
  mask?: tf.Tensor;
  /** Whether query i attends only to the keys 0 to i. */
  causal?: boolean;
  /** [batch or 1, heads or 1, queries, keys], added to the scaled scores. */
  bias?: tf.Tensor;
  /** The heads of the keys and values, if fewer. Neighbouring heads of the query then share one. */
  keyHeads?: number;
  /** What q·kᵀ is multiplied by. By default 1/√d, for heads of d channels. */
  scale?: number;
}

/** Query, key and value are [batch, …tokens, width], and a head is a run of neighbouring channels. */
type Inputs = Record<'query' | 'key' | 'value', tf.Tensor> & { mask?: tf.Tensor; bias?: tf.Tensor };
type Attributes = { heads: number; keyHeads: number; causal: boolean; scale: number };

/** To [batch, heads, tokens, head width]. */
function splitHeads(x: tf.Tensor, heads: number): tf.Tensor {
  return tf.transpose(tf.reshape(x, [x.shape[0], tokensOf(x), heads, lastAxis(x) / heads]), [0, 2, 1, 3]);
}

function joinHeads(x: tf.Tensor, shape: number[]): tf.Tensor {
  return tf.reshape(tf.transpose(x, [0, 2, 1, 3]), shape);
}

/** Heads that share a key head become one, with all their tokens. */
function grouped(x: tf.Tensor, keyHeads: number): tf.Tensor {
  const [batch, heads, tokens, width] = x.shape as number[];
  return tf.reshape(x, [batch, keyHeads, (heads / keyHeads) * tokens, width]);
}

/** Each head of `a` times its head of `b`, which may have fewer. */
function product(a: tf.Tensor, b: tf.Tensor, transposeB = false): tf.Tensor {
  const result = tf.matMul(grouped(a, b.shape[1] as number), b, false, transposeB);
  return tf.reshape(result, [...a.shape.slice(0, 3), lastAxis(result)]);
}

/** For the queries `q`, of which the first is at the position `first`. */
function probabilities(
  q: tf.Tensor,
  k: tf.Tensor,
  { mask, bias }: Inputs,
  { causal, scale }: Attributes,
  first = 0,
): tf.Tensor {
  const [queries, keys] = [q, k].map(({ shape }) => shape[2] as number);
  let scores = tf.mul(product(q, k, true), scale);
  if (bias) scores = tf.add(scores, tf.slice(bias, [0, 0, first], [-1, -1, queries]));
  let kept = mask && tf.cast(tf.notEqual(tf.reshape(mask, [mask.shape[0], 1, 1, keys]), 0), 'float32');
  if (causal) {
    const positions = tf.reshape(tf.range(first, first + queries), [queries, 1]);
    const earlier = tf.cast(tf.lessEqual(tf.range(0, keys), positions), 'float32');
    kept = kept ? tf.mul(kept, earlier) : earlier;
  }
  if (!kept) return tf.softmax(scores);
  // A finite penalty, so that a query with no key gets a softmax, which the last product then clears.
  return tf.mul(tf.softmax(tf.add(scores, tf.mul(tf.sub(kept, 1), 1e30))), kept);
}

/** The most scores that are held at once. */
const SCORES = 2 ** 24;

export const attentionKernel = defineKernel('Attention', (inputs: Inputs, attributes: Attributes) => {
  const { query, key, value } = inputs;
  const q = splitHeads(query, attributes.heads);
  const [k, v] = [key, value].map((x) => splitHeads(x, attributes.keyHeads));
  const queries = tokensOf(query);
  const block = Math.ceil(SCORES / (q.shape[0] * attributes.heads * tokensOf(key)));
  const attended = (rows: tf.Tensor, first: number): tf.Tensor =>
    product(probabilities(rows, k, inputs, attributes, first), v);
  if (!(queries > block)) return joinHeads(attended(q, 0), query.shape);
  const pieces: tf.Tensor[] = [];
  for (let first = 0; first < queries; first += block) {
    const size = [-1, -1, Math.min(block, queries - first)];
    pieces.push(tf.tidy(() => attended(tf.slice(q, [0, 0, first], size), first)));
  }
  return joinHeads(tf.concat(pieces, 2), query.shape);
});

/**
 * Returns the gradients of query, key and value, and `withScores` also that of the scores, as
 * [batch, heads, queries, keys]. The scores are computed again, not saved.
 */
export const attentionGradientKernel = defineKernel(
  'AttentionGradient',
  (inputs: Inputs & { dy: tf.Tensor }, attributes: Attributes & { withScores: boolean }): tf.Tensor[] => {
    const { query, key, value, dy } = inputs;
    const { heads, keyHeads, scale, withScores } = attributes;
    const [q, g] = [query, dy].map((x) => splitHeads(x, heads));
    const [k, v] = [key, value].map((x) => splitHeads(x, keyHeads));
    const p = probabilities(q, k, inputs, attributes);
    const dp = product(g, v, true);
    // Softmax: dS = P·(dP − Σ P·dP).
    const dScores = tf.mul(p, tf.sub(dp, tf.sum(tf.mul(p, dp), -1, true)));
    const overQueries = (weights: tf.Tensor, x: tf.Tensor): tf.Tensor =>
      tf.matMul(grouped(weights, keyHeads), grouped(x, keyHeads), true);
    const gradients = [
      joinHeads(tf.mul(product(dScores, k), scale), query.shape),
      joinHeads(tf.mul(overQueries(dScores, q), scale), key.shape),
      joinHeads(overQueries(p, g), value.shape),
    ];
    return withScores ? [...gradients, dScores] : gradients;
  },
);

/** The backends whose tensors lie in the host's memory. A read would stall any other. */
const HOST_BACKENDS = /^(langevin-)?(cpu|wasm)/;
/** Every layer of a network gets the same mask. */
const checkedMasks = new WeakSet<object>();

/** A mask to add to the scores would be read the wrong way round, since its zeros are the keys to keep. */
function refuseAdditiveMask(mask: tf.Tensor): void {
  if (checkedMasks.has(mask.dataId) || !HOST_BACKENDS.test(tf.getBackend())) return;
  const negative = mask.dataSync<'float32'>().find((value) => value < 0);
  if (negative !== undefined)
    throw new InputError(
      `The mask of attention holds ${negative}, but it is not added to the scores. Give 1 for a key to attend to and 0 for one to leave out, or use the option "bias".`,
    );
  checkedMasks.add(mask.dataId);
}

/** Checks the arguments, and fills in the defaults. */
function attributesOf({ query, key, value }: Inputs, heads: number, options: AttentionOptions): Attributes {
  expectShape('The query of attention', query, [null, null, ...query.shape.slice(2, -1), null]);
  const [batch, headWidth] = [query.shape[0], headWidthOf('attention', query, heads)];
  const { mask, bias, causal = false, keyHeads = heads, scale = headWidth ** -0.5 } = options;
  if (typeof causal !== 'boolean')
    throw new InputError(`The option "causal" of attention is ${causal}: expected true or false.`);
  if (!(Number.isFinite(scale) && scale > 0))
    throw new InputError(`The option "scale" of attention is ${scale}: expected a number above 0.`);
  if (!Number.isInteger(keyHeads) || keyHeads < 1 || heads % keyHeads !== 0)
    throw new InputError(`The option "keyHeads" of attention is ${keyHeads}: it must divide ${heads} heads.`);
  expectShape('The key of attention', key, [batch, null, ...key.shape.slice(2, -1), keyHeads * headWidth]);
  expectShape('The value of attention', value, key.shape);
  if ((key.size === 0) !== (query.size === 0))
    throw new InputError('attention needs at least one query and one key.');
  expectShape('The mask of attention', mask, [batch, tokensOf(key)]);
  if (mask) refuseAdditiveMask(mask);
  const leading = [batch, heads].map((size, axis) => (bias?.shape?.[axis] === 1 ? 1 : size));
  expectShape('The bias of attention', bias, [...leading, tokensOf(query), tokensOf(key)]);
  return { heads, keyHeads, causal, scale };
}

/**
 * softmax(scale·q·kᵀ + bias)·v for each head. Every axis between the first and the last counts tokens.
 * A query that `mask` and `causal` leave with no key gives zeros.
 */
export function attention(
  query: tf.Tensor,
  key: tf.Tensor,
  value: tf.Tensor,
  heads: number,
  options: AttentionOptions = {},
): tf.Tensor {
  expectTensors('attention', { query, key, value });
  expectOptions('attention', options, ['mask', 'causal', 'bias', 'keyHeads', 'scale']);
  const { mask, bias } = options;
  const inputs = { query, key, value, bias };
  const attributes = attributesOf(inputs, heads, options);
  // A bias may hold numbers that are too large for float16.
  if (bias) setStorage(bias, FULL_STORAGE);
  const save = { ...inputs, mask };
  const output = attentionKernel(save, attributes);
  return withGradient('attention', { output, inputs, save }, (dy, saved) => {
    const [dQuery, dKey, dValue, dScores] = attentionGradientKernel(
      { ...saved, dy },
      { ...attributes, withScores: !!bias },
    );
    return {
      query: () => dQuery,
      key: () => dKey,
      value: () => dValue,
      bias: () => sumTo(dScores, (bias as tf.Tensor).shape),
    };
  });
}

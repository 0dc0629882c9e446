import { expectOptions, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { withGradient } from '../tape.js';

/** Each is [batch, …tokens, width], and a head is a run of neighbouring channels. */
type Inputs = { query: tf.Tensor; key: tf.Tensor; value: tf.Tensor };
type Masked = Inputs & { mask?: tf.Tensor };
type Upstream = { dy: tf.Tensor };
type Heads = { heads: number };
type Attributes = Heads & { causal?: boolean };

/** To [batch, heads, tokens, head width]. */
function splitHeads(x: tf.Tensor, heads: number): tf.Tensor {
  return tf.transpose(tf.reshape(x, [x.shape[0], -1, heads, lastAxis(x) / heads]), [0, 2, 1, 3]);
}

function joinHeads(x: tf.Tensor, shape: number[]): tf.Tensor {
  return tf.reshape(tf.transpose(x, [0, 2, 1, 3]), shape);
}

/** [queries, keys], with 1 for each key up to the query's own position. The first query is at `first`. */
function causalMask(queries: number, keys: number, first: number): tf.Tensor {
  const values = new Float32Array(queries * keys);
  for (let row = 0; row < queries; row++)
    values.fill(1, row * keys, row * keys + Math.min(keys, first + row + 1));
  return tf.tensor(values, [queries, keys]);
}

/** `first` is the position of the first query, if the attention is causal. */
function probabilities(q: tf.Tensor, k: tf.Tensor, mask?: tf.Tensor, first?: number): tf.Tensor {
  const scores = tf.mul(tf.matMul(q, k, false, true), lastAxis(q) ** -0.5);
  const ofKeys = mask && tf.cast(tf.notEqual(tf.reshape(mask, [mask.shape[0], 1, 1, -1]), 0), 'float32');
  const ofOrder =
    first === undefined ? undefined : causalMask(q.shape[2] as number, k.shape[2] as number, first);
  const kept = ofKeys && ofOrder ? tf.mul(ofKeys, ofOrder) : (ofKeys ?? ofOrder);
  if (!kept) return tf.softmax(scores);
  // A finite penalty, so that a sample with no key gets a softmax, which the last product then clears.
  return tf.mul(tf.softmax(tf.add(scores, tf.mul(tf.sub(kept, 1), 1e30))), kept);
}

/** The most scores that are held at once. */
const SCORES = 2 ** 24;

function attend({ query, key, value, mask }: Masked, { heads, causal }: Attributes): tf.Tensor {
  const [q, k, v] = [query, key, value].map((x) => splitHeads(x, heads));
  const [queries, keys] = [q, k].map(({ shape }) => shape[2] as number);
  const block = Math.ceil(SCORES / (q.shape[0] * heads * keys));
  const attended = (rows: tf.Tensor, first: number): tf.Tensor =>
    tf.matMul(probabilities(rows, k, mask, causal ? first : undefined), v);
  if (!(queries > block)) return joinHeads(attended(q, 0), query.shape);
  const pieces: tf.Tensor[] = [];
  for (let first = 0; first < queries; first += block) {
    const size = [-1, -1, Math.min(block, queries - first)];
    pieces.push(tf.tidy(() => attended(tf.slice(q, [0, 0, first], size), first)));
  }
  return joinHeads(tf.concat(pieces, 2), query.shape);
}

/** Returns the gradients of query, key and value. The scores are computed again, not saved. */
function attendGradient(
  { query, key, value, mask, dy }: Masked & Upstream,
  { heads, causal }: Attributes,
): tf.Tensor[] {
  const [q, k, v, g] = [query, key, value, dy].map((x) => splitHeads(x, heads));
  const p = probabilities(q, k, mask, causal ? 0 : undefined);
  const dp = tf.matMul(g, v, false, true);
  // Softmax: dS = P·(dP − Σ P·dP).
  const ds = tf.mul(tf.mul(p, tf.sub(dp, tf.sum(tf.mul(p, dp), -1, true))), lastAxis(q) ** -0.5);
  return [
    joinHeads(tf.matMul(ds, k), query.shape),
    joinHeads(tf.matMul(ds, q, true), key.shape),
    joinHeads(tf.matMul(p, g, true), value.shape),
  ];
}

/** Query, key and value have one shape, and there is no mask. */
export const attentionKernel = defineKernel<Inputs, Heads, tf.Tensor>('Attention', attend);
export const attentionGradientKernel = defineKernel<Inputs & Upstream, Heads, tf.Tensor[]>(
  'AttentionGradient',
  attendGradient,
);

/** Keys and values have their own number of tokens, and may have a mask. */
export const crossAttentionKernel = defineKernel<Masked, Heads, tf.Tensor>('CrossAttention', attend);
export const crossAttentionGradientKernel = defineKernel<Masked & Upstream, Heads, tf.Tensor[]>(
  'CrossAttentionGradient',
  attendGradient,
);

// They have names of their own, since the kernels that backends register for the others know no order.
const causalKernel = defineKernel('CausalAttention', (inputs: Masked, { heads }: Heads) =>
  attend(inputs, { heads, causal: true }),
);
const causalGradientKernel = defineKernel(
  'CausalAttentionGradient',
  (inputs: Masked & Upstream, { heads }: Heads) => attendGradient(inputs, { heads, causal: true }),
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
      `The mask of attention holds ${negative}, but it is not added to the scores. Give 1 for a key to attend to, and 0 for one to leave out.`,
    );
  checkedMasks.add(mask.dataId);
}

/**
 * softmax(q·kᵀ/√d)·v for each head. Every axis between the first and the last counts tokens.
 * `mask` is [batch, key tokens], with 1 for a key to attend to and 0 for one to leave out. It has no gradient.
 * With `causal`, query i attends only to the keys 0 to i. A query with no key left gives zeros.
 */
export function attention(
  query: tf.Tensor,
  key: tf.Tensor,
  value: tf.Tensor,
  heads: number,
  options: { mask?: tf.Tensor; causal?: boolean } = {},
): tf.Tensor {
  expectTensors('attention', { query, key, value });
  expectOptions('attention', options, ['mask', 'causal']);
  const { mask, causal = false } = options;
  if (typeof causal !== 'boolean')
    throw new InputError(`The option "causal" of attention is ${causal}: expected true or false.`);
  const [batch, width] = [query.shape[0], lastAxis(query)];
  expectShape('The query of attention', query, [null, null, ...query.shape.slice(2, -1), null]);
  expectShape('The key of attention', key, [batch, null, ...key.shape.slice(2, -1), width]);
  expectShape('The value of attention', value, key.shape);
  expectShape('The mask of attention', mask, [batch, tf.util.sizeFromShape(key.shape.slice(1, -1))]);
  if (mask) refuseAdditiveMask(mask);
  if (!Number.isInteger(heads) || heads < 1 || width % heads !== 0) {
    throw new InputError(`attention cannot split ${width} channels into ${heads} heads.`);
  }
  if ((key.size === 0) !== (query.size === 0))
    throw new InputError('attention needs at least one query and one key.');
  const [forward, backward] = causal
    ? [causalKernel, causalGradientKernel]
    : mask || !tf.util.arraysEqual(query.shape, key.shape)
      ? [crossAttentionKernel, crossAttentionGradientKernel]
      : [attentionKernel, attentionGradientKernel];
  const inputs = { query, key, value };
  const save = { ...inputs, mask };
  return withGradient('attention', { output: forward(save, { heads }), inputs, save }, (dy, saved) => {
    const [dQuery, dKey, dValue] = backward({ ...saved, dy }, { heads });
    return { query: () => dQuery, key: () => dKey, value: () => dValue };
  });
}

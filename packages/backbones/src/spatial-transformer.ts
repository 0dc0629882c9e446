// The attention of Stable Diffusion's UNet (Rombach et al. 2022), with the parameter names of diffusers.
import { activate, attention } from '@langevin/backend';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { conv, groupNorm, type Layer, layerNorm, linear } from './layers.js';
import type { Scope } from './scope.js';
import type { Pass } from './weights.js';

export interface SpatialTransformerOptions {
  heads: number;
  /** The projections in and out are stored as linear layers, and not as 1×1 convolutions. */
  linearProjection: boolean;
  /** The number of transformer blocks between them, by default 1. */
  depth?: number;
}

/** Adds to the tokens an attention to themselves, or with `tokenWidth` to the condition's sequence. */
function attentionLayer(scope: Scope, norm: Layer, width: number, heads: number, tokenWidth?: number): Layer {
  const inputs = { to_q: width, to_k: tokenWidth ?? width, to_v: tokenWidth ?? width };
  const [query, key, value] = Object.entries(inputs).map(([name, size]) =>
    linear(scope.child(name), size, width, { withoutBias: true }),
  );
  if (tokenWidth)
    for (const name of ['to_k', 'to_v']) scope.child(name).annotate('weight', { readsTokens: true });
  const output = linear(scope.child('to_out', 0), width, width);
  return (x, pass) => {
    const h = norm(x, pass);
    const { sequence = h, mask } = (tokenWidth && pass.tensors) || {};
    const attended = attention(query(h, pass), key(sequence, pass), value(sequence, pass), heads, { mask });
    return output(attended, pass, { residual: x });
  };
}

/** GEGLU (Shazeer 2020): a·GELU(b), for the two halves of one projection. */
function feedForward(scope: Scope, norm: Layer, width: number): Layer {
  const widen = linear(scope.child('net', 0, 'proj'), width, 8 * width);
  const narrow = linear(scope.child('net', 2), 4 * width, width);
  return (x, pass) => {
    const [value, gate] = tf.tidy(() => tf.split(widen(norm(x, pass), pass), 2, x.rank - 1));
    return narrow(tf.mul(value, activate(gate, 'gelu')), pass, { residual: x });
  };
}

export function spatialTransformer(
  scope: Scope,
  channels: number,
  { heads, linearProjection, depth = 1 }: SpatialTransformerOptions,
  { groups, tokenWidth }: { groups: number; tokenWidth?: number },
): (x: tf.Tensor, pass: Pass) => tf.Tensor {
  if (!tokenWidth) throw new InputError('backbone.transformer needs condition.sequence to attend to.');
  const width = heads * Math.floor(channels / heads);
  const projection = (name: string, inputs: number, outputs: number): Layer<{ residual?: tf.Tensor }> =>
    linearProjection
      ? linear(scope.child(name), inputs, outputs)
      : conv(scope.child(name), inputs, outputs, { size: 1 });
  const norm = groupNorm(scope.child('norm'), channels, { groups, epsilon: 1e-6 });
  const first = projection('proj_in', channels, width);
  const parts = Array.from({ length: depth }, (_, number) => {
    const block = scope.child('transformer_blocks', number);
    const [norm1, norm2, norm3] = [1, 2, 3].map((index) => layerNorm(block.child(`norm${index}`), width));
    return [
      attentionLayer(block.child('attn1'), norm1, width, heads),
      attentionLayer(block.child('attn2'), norm2, width, heads, tokenWidth),
      feedForward(block.child('ff'), norm3, width),
    ];
  }).flat();
  const last = projection('proj_out', width, channels);
  return (x, pass) => {
    let h = tf.tidy(() => first(norm(x, pass), pass));
    for (const part of parts) {
      const before = h;
      h = tf.tidy(() => part(before, pass));
      before.dispose();
    }
    return last(h, pass, { residual: x });
  };
}

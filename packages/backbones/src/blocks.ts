// The blocks of the UNet and the autoencoder. Parameter names are those of diffusers.
import { type Activation, attention } from '@langevin/backend';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { conv, groupNorm, type Layer, linear } from './layers.js';
import type { Scope } from './scope.js';

export interface BlockOptions {
  groups: number;
  epsilon: number;
  activation: Activation;
  dropout: number;
  /** Left out where there is no time embedding. */
  embeddingWidth?: number;
  /** `null` is one head. */
  headWidth: number | null;
}

/** Its extra input is the activated time embedding. */
export type Block = Layer<tf.Tensor>;

export function residualBlock(scope: Scope, inputs: number, outputs: number, options: BlockOptions): Block {
  const { embeddingWidth } = options;
  const norm1 = groupNorm(scope.child('norm1'), inputs, options);
  const conv1 = conv(scope.child('conv1'), inputs, outputs);
  const project = embeddingWidth ? linear(scope.child('time_emb_proj'), embeddingWidth, outputs) : undefined;
  const norm2 = groupNorm(scope.child('norm2'), outputs, options);
  const conv2 = conv(scope.child('conv2'), outputs, outputs);
  const shortcut =
    inputs === outputs ? undefined : conv(scope.child('conv_shortcut'), inputs, outputs, { size: 1 });
  return (x, pass, embedding) =>
    tf.tidy(() => {
      const h = tf.tidy(() => {
        const shift = embedding && project?.(embedding, pass);
        return norm2(
          tf.tidy(() => conv1(norm1(x, pass), pass, { shift })),
          pass,
        );
      });
      return conv2(pass.dropout(h, options.dropout), pass, {
        residual: shortcut?.(x, pass) ?? x,
      });
    });
}

export function attentionBlock(
  scope: Scope,
  channels: number,
  { groups, epsilon, headWidth }: BlockOptions,
): Block {
  const heads = headWidth === null ? 1 : Math.floor(channels / headWidth);
  if (heads === 0) {
    throw new InputError(
      `backbone.attentionHeadDim is ${headWidth}, but a level with attention has only ${channels} channels.`,
    );
  }
  const inner = heads * (headWidth ?? channels);
  const norm = groupNorm(scope.child('group_norm'), channels, { groups, epsilon });
  const [query, key, value] = ['to_q', 'to_k', 'to_v'].map((name) =>
    linear(scope.child(name), channels, inner),
  );
  const output = linear(scope.child('to_out', 0), inner, channels);
  return (x, pass) =>
    tf.tidy(() => {
      const h = norm(x, pass);
      return output(attention(query(h, pass), key(h, pass), value(h, pass), heads), pass, { residual: x });
    });
}

/** Runs blocks in turn, and frees each result once the next exists. */
export function sequence(blocks: readonly Block[]): Block {
  return (x, pass, embedding) =>
    blocks.reduce((h, block) => {
      const next = tf.tidy(() => block(h, pass, embedding));
      if (h !== x && h !== next) h.dispose();
      return next;
    }, x);
}

/** Residual, attention, residual. */
export function middleBlock(
  scope: Scope,
  channels: number,
  options: BlockOptions,
  withAttention: boolean,
): Block {
  return sequence([
    residualBlock(scope.child('resnets', 0), channels, channels, options),
    ...(withAttention ? [attentionBlock(scope.child('attentions', 0), channels, options)] : []),
    residualBlock(scope.child('resnets', 1), channels, channels, options),
  ]);
}

/** Norm, SiLU and a convolution to the output channels. */
export function outputBlock(scope: Scope, inputs: number, outputs: number, options: BlockOptions): Block {
  return sequence(
    [
      groupNorm(scope.child('conv_norm_out'), inputs, { ...options, activation: 'silu' }),
      conv(scope.child('conv_out'), inputs, outputs),
    ].map(plain),
  );
}

/** A layer as a block that takes no embedding. */
export function plain(layer: Layer): Block {
  return (x, pass) => layer(x, pass);
}

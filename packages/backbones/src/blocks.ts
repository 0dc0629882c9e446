// The blocks of the UNet and the autoencoder. Parameter names are those of diffusers.

import { type Activation, attention, combine } from '@langevin/backend';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { crossAttention } from './cross-attention.js';
import { conv as conv2d, groupNorm, type Layer, linear } from './layers.js';
import type { Scope } from './scope.js';
import { type SpatialTransformerOptions, spatialTransformer } from './spatial-transformer.js';

export interface BlockOptions {
  groups: number;
  epsilon: number;
  activation: Activation;
  dropout: number;
  /** Left out where there is no time embedding. */
  embeddingWidth?: number;
  timeScaleShift?: boolean;
  /** `null` is one head. */
  headWidth: number | null;
  /** Of the condition's sequence, if there is one. */
  tokenWidth?: number;
  /** Makes attention a transformer block, which takes the place of cross-attention too. */
  transformer?: SpatialTransformerOptions;
  /** By default the convolution of images. */
  conv?: typeof conv2d;
}

/** Its extra input is the activated time embedding. */
export type Block = Layer<tf.Tensor>;

/** `resample` changes the size on both paths, before the first convolution. */
export function residualBlock(
  scope: Scope,
  inputs: number,
  outputs: number,
  options: BlockOptions,
  resample?: (x: tf.Tensor) => tf.Tensor,
): Block {
  const { embeddingWidth, timeScaleShift, conv = conv2d } = options;
  const norm1 = groupNorm(scope.child('norm1'), inputs, options);
  const conv1 = conv(scope.child('conv1'), inputs, outputs);
  const project = embeddingWidth
    ? linear(scope.child('time_emb_proj'), embeddingWidth, outputs * (timeScaleShift ? 2 : 1), {
        staysFloat: true,
      })
    : undefined;
  const norm2 = groupNorm(scope.child('norm2'), outputs, options);
  const conv2 = conv(scope.child('conv2'), outputs, outputs);
  const shortcut =
    inputs === outputs ? undefined : conv(scope.child('conv_shortcut'), inputs, outputs, { size: 1 });
  const resized = (x: tf.Tensor): tf.Tensor => resample?.(x) ?? x;
  // Nested, so that each activation is freed as soon as the next exists.
  return (x, pass, embedding) =>
    tf.tidy(() => {
      const h = tf.tidy(() => {
        const time = embedding && project?.(embedding, pass);
        const first = tf.tidy(() =>
          conv1(resized(norm1(x, pass)), pass, { shift: timeScaleShift ? undefined : time }),
        );
        return norm2(first, pass, { modulation: timeScaleShift ? time : undefined });
      });
      return conv2(pass.dropout(h, options.dropout), pass, {
        residual: shortcut?.(resized(x), pass) ?? resized(x),
      });
    });
}

export function attentionBlock(
  scope: Scope,
  channels: number,
  options: BlockOptions,
  groups: number | null = options.groups,
): Block {
  const { epsilon, headWidth, transformer } = options;
  if (transformer) return spatialTransformer(scope, channels, transformer, options);
  const heads = headWidth === null ? 1 : Math.floor(channels / headWidth);
  if (heads === 0) {
    throw new InputError(
      `backbone.attentionHeadDim is ${headWidth}, but a level with attention has only ${channels} channels.`,
    );
  }
  const inner = heads * (headWidth ?? channels);
  const norm =
    groups === null ? undefined : groupNorm(scope.child('group_norm'), channels, { groups, epsilon });
  const [query, key, value] = ['to_q', 'to_k', 'to_v'].map((name) =>
    linear(scope.child(name), channels, inner),
  );
  const output = linear(scope.child('to_out', 0), inner, channels);
  return (x, pass) =>
    tf.tidy(() => {
      const [q, k, v] = tf.tidy(() => {
        const h = norm?.(x, pass) ?? x;
        return [query(h, pass), key(h, pass), value(h, pass)];
      });
      const attended = attention(q, k, v, heads);
      tf.dispose([q, k, v]);
      return output(attended, pass, { residual: x });
    });
}

/** One block of cross-attention, or none if there is no sequence to attend to. */
export function crossAttentionBlocks(scope: Scope, channels: number, options: BlockOptions): Block[] {
  const { groups, epsilon, headWidth, tokenWidth } = options;
  if (!tokenWidth || options.transformer) return [];
  const norm = groupNorm(scope.child('group_norm'), channels, { groups, epsilon });
  const heads = Math.max(1, Math.floor(channels / (headWidth ?? channels)));
  const attend = crossAttention(scope, channels, { tokenWidth, heads });
  return [(x, pass) => attend(norm(x, pass), pass, { residual: x })];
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

/** Residual, attention, residual. A pruned one ends after the first. */
export function middleBlock(
  scope: Scope,
  channels: number,
  options: BlockOptions,
  middle: {
    midAttention: boolean;
    midAttentionGroups?: number | null;
    midScaleFactor?: number;
    midPruned?: boolean;
  },
): Block {
  const { midAttention, midAttentionGroups, midScaleFactor = 1 } = middle;
  const parts = [residualBlock(scope.child('resnets', 0), channels, channels, options)];
  if (!middle.midPruned)
    parts.push(
      ...(midAttention
        ? [attentionBlock(scope.child('attentions', 0), channels, options, midAttentionGroups)]
        : []),
      ...crossAttentionBlocks(scope.child('cross_attentions', 0), channels, options),
      residualBlock(scope.child('resnets', 1), channels, channels, options),
    );
  const divide: Block = (x) => combine([1 / midScaleFactor, x]);
  return sequence(midScaleFactor === 1 ? parts : parts.flatMap((part) => [part, divide]));
}

/** Norm, SiLU and a convolution to the output channels. */
export function outputBlock(scope: Scope, inputs: number, outputs: number, options: BlockOptions): Block {
  const { conv = conv2d } = options;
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

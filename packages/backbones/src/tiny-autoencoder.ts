// The same computation as diffusers' AutoencoderTiny, known as TAESD. It has no norms and no attention.
import { activate, combine, joinChannels, upsample } from '@langevin/backend';
import type { AutoencoderConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type Block, plain, sequence } from './blocks.js';
import { conv } from './layers.js';
import type { Scope } from './scope.js';

/** Makes an entry of a list of layers, in which those without parameters take an index too. */
type Entry = (scope: Scope) => Block;

const LATENT_MAGNITUDE = 3;

/** Ends an encoder that is deterministic, with the least log variance. */
export const withNoVariance: Block = (mean) => joinChannels(mean, tf.fill(mean.shape, -30));

const relu: Block = (x) => activate(x, 'relu');

const convolution =
  (inputs: number, outputs: number, options?: Parameters<typeof conv>[3]): Entry =>
  (scope) =>
    plain(conv(scope, inputs, outputs, options));

const residuals = (count: number, width: number): Entry[] =>
  new Array<Entry>(count).fill((scope) => {
    const [first, second, third] = [0, 2, 4].map((index) => conv(scope.child('conv', index), width, width));
    const branch = sequence([plain(first), relu, plain(second), relu]);
    return (x, pass) =>
      relu(
        tf.tidy(() => third(branch(x, pass), pass, { residual: x })),
        pass,
      );
  });

const indexed = (scope: Scope, entries: Entry[]): Block[] =>
  entries.map((entry, index) => entry(scope.child('layers', index)));

export function tinyAutoencoder(
  scope: Scope,
  { inputShape: [, , channels], encoder, decoder }: AutoencoderConfig,
  blocks: Record<'encoder' | 'decoder', readonly number[]>,
): Record<'encode' | 'decode', Block> {
  const [width] = encoder.hiddenDims;
  const down = blocks.encoder.flatMap((count, level) => [
    level === 0
      ? convolution(channels, width)
      : convolution(width, width, { stride: 2, padding: [1, 1], withoutBias: true }),
    ...residuals(count, width),
  ]);
  const up = blocks.decoder.flatMap((count, level): Entry[] => [
    ...residuals(count, width),
    ...(level < blocks.decoder.length - 1
      ? [(): Block => (x) => upsample(x), convolution(width, width, { withoutBias: true })]
      : [convolution(width, channels)]),
  ]);
  return {
    encode: sequence([
      (x) => tf.add(combine([0.5, x]), 0.5),
      ...indexed(scope.child('encoder'), [...down, convolution(width, encoder.latentDim)]),
      withNoVariance,
    ]),
    decode: sequence([
      (z) => combine([LATENT_MAGNITUDE, tf.tanh(combine([1 / LATENT_MAGNITUDE, z]))]),
      ...indexed(scope.child('decoder'), [convolution(decoder.latentDim, width), () => relu, ...up]),
      (y) => tf.add(combine([2, y]), -1),
    ]),
  };
}

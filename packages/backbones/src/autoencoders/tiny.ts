// The same computation as diffusers' AutoencoderTiny, known as TAESD. It has no norms and no attention.
import { combine } from '@langevin/backend';
import type { AutoencoderConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Scope } from '../scope.js';
import {
  activation,
  convolution,
  doubling,
  eachPixel,
  type Halves,
  type Step,
  withNoVariance,
} from './steps.js';

/** Makes an entry of a list of layers, in which those without parameters take an index too. */
type Entry = (scope: Scope) => Step | Step[];

const LATENT_MAGNITUDE = 3;

const relu = activation('relu');

const conv =
  (inputs: number, outputs: number, options?: Parameters<typeof convolution>[3]): Entry =>
  (scope) =>
    convolution(scope, inputs, outputs, options);

const residuals = (count: number, width: number): Entry[] =>
  new Array<Entry>(count).fill((scope) => [
    { kind: 'fork' },
    ...[0, 2, 4].flatMap((index) => [
      convolution(scope.child('conv', index), width, width, { joins: index === 4 }),
      relu,
    ]),
  ]);

const indexed = (scope: Scope, entries: Entry[]): Step[] =>
  entries.flatMap((entry, index) => entry(scope.child('layers', index)));

export function tinyAutoencoder(
  scope: Scope,
  { inputShape: [, , channels], encoder, decoder }: AutoencoderConfig,
  blocks: Record<'encoder' | 'decoder', readonly number[]>,
): Halves {
  const [width] = encoder.hiddenDims;
  const down = blocks.encoder.flatMap((count, level) => [
    level === 0 ? conv(channels, width) : conv(width, width, { stride: 2, withoutBias: true }),
    ...residuals(count, width),
  ]);
  const up = blocks.decoder.flatMap((count, level): Entry[] => [
    ...residuals(count, width),
    ...(level < blocks.decoder.length - 1
      ? [() => doubling, conv(width, width, { withoutBias: true })]
      : [conv(width, channels)]),
  ]);
  return {
    encode: [
      eachPixel((x) => tf.add(combine([0.5, x]), 0.5)),
      ...indexed(scope.child('encoder'), [...down, conv(width, encoder.latentDim)]),
      withNoVariance(encoder.latentDim),
    ],
    decode: [
      eachPixel((z) => combine([LATENT_MAGNITUDE, tf.tanh(combine([1 / LATENT_MAGNITUDE, z]))])),
      ...indexed(scope.child('decoder'), [conv(decoder.latentDim, width), () => relu, ...up]),
      eachPixel((y) => tf.add(combine([2, y]), -1)),
    ],
  };
}

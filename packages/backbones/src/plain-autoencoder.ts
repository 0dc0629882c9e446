// With no norm and no attention, each latent depends on nearby pixels alone, so training on crops serves any size.
import { activate, upsample } from '@langevin/backend';
import type { AutoencoderConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type Block, plain, sequence } from './blocks.js';
import { conv } from './layers.js';
import type { Scope } from './scope.js';
import { withNoVariance } from './tiny-autoencoder.js';

export function plainAutoencoder(
  scope: Scope,
  { inputShape: [, , channels], encoder, decoder }: AutoencoderConfig,
  blocks: Record<'encoder' | 'decoder', readonly number[]>,
): Record<'encode' | 'decode', Block> {
  const activation: Block = (x) => activate(x, encoder.activation);
  const residual = (at: Scope, width: number): Block => {
    const branch = sequence([activation, plain(conv(at.child('conv1'), width, width)), activation]);
    const last = conv(at.child('conv2'), width, width);
    return (x, pass) => tf.tidy(() => last(branch(x, pass), pass, { residual: x }));
  };
  const half = (
    name: 'encoder' | 'decoder',
    [inputs, outputs]: readonly number[],
    widths: readonly number[],
    resample: (at: Scope, from: number, to: number) => Block[],
  ): Block[] => [
    plain(conv(scope.child(name, 'conv_in'), inputs, widths[0])),
    ...widths.flatMap((width, level) => [
      ...(level > 0 ? resample(scope.child(name, level, 'resample'), widths[level - 1], width) : []),
      ...Array.from({ length: blocks[name][level] }, (_, index) =>
        residual(scope.child(name, level, 'blocks', index), width),
      ),
    ]),
    activation,
    plain(conv(scope.child(name, 'conv_out'), widths[widths.length - 1], outputs)),
  ];
  return {
    encode: sequence([
      // An even kernel lies centred on its 2×2 pixels, so left and right are treated alike.
      ...half('encoder', [channels, encoder.latentDim], encoder.hiddenDims, (at, from, to) => [
        activation,
        plain(conv(at, from, to, { size: 4, stride: 2, padding: [1, 1] })),
      ]),
      withNoVariance,
    ]),
    decode: sequence(
      half('decoder', [decoder.latentDim, channels], decoder.hiddenDims, (at, from, to) => [
        activation,
        (x) => upsample(x),
        plain(conv(at, from, to)),
      ]),
    ),
  };
}

// With no norm and no attention, each latent depends on nearby pixels alone, so training on crops serves any size.
import type { AutoencoderConfig } from '@langevin/config';
import type { Scope } from '../scope.js';
import { activation, convolution, doubling, type Halves, type Step, withNoVariance } from './steps.js';

export function plainAutoencoder(
  scope: Scope,
  { inputShape: [, , channels], encoder, decoder }: AutoencoderConfig,
  blocks: Record<'encoder' | 'decoder', readonly number[]>,
): Halves {
  const activate = activation(encoder.activation);
  const residual = (at: Scope, width: number): Step[] => [
    { kind: 'fork' },
    activate,
    convolution(at.child('conv1'), width, width),
    activate,
    convolution(at.child('conv2'), width, width, { joins: true }),
  ];
  const half = (
    name: 'encoder' | 'decoder',
    [inputs, outputs]: readonly number[],
    widths: readonly number[],
    resample: (at: Scope, from: number, to: number) => Step[],
  ): Step[] => [
    convolution(scope.child(name, 'conv_in'), inputs, widths[0]),
    ...widths.flatMap((width, level) => [
      ...(level > 0 ? resample(scope.child(name, level, 'resample'), widths[level - 1], width) : []),
      ...Array.from({ length: blocks[name][level] }, (_, index) =>
        residual(scope.child(name, level, 'blocks', index), width),
      ).flat(),
    ]),
    activate,
    convolution(scope.child(name, 'conv_out'), widths[widths.length - 1], outputs),
  ];
  return {
    encode: [
      // An even kernel lies centred on its 2×2 pixels, so left and right are treated alike.
      ...half('encoder', [channels, encoder.latentDim], encoder.hiddenDims, (at, from, to) => [
        activate,
        convolution(at, from, to, { size: 4, stride: 2 }),
      ]),
      withNoVariance(encoder.latentDim),
    ],
    decode: half('decoder', [decoder.latentDim, channels], decoder.hiddenDims, (at, from, to) => [
      activate,
      doubling,
      convolution(at, from, to),
    ]),
  };
}

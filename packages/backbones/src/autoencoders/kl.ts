// The same computation as diffusers' AutoencoderKL.
import type { AutoencoderConfig } from '@langevin/config';
import { attentionBlock } from '../blocks.js';
import type { Scope } from '../scope.js';
import { convolution, doubling, type Halves, norm, type Step } from './steps.js';

export function klAutoencoder(scope: Scope, { inputShape, encoder, decoder }: AutoencoderConfig): Halves {
  const { latentDim, numResBlocks } = encoder;
  const options = { groups: encoder.normGroups, epsilon: 1e-6, activation: encoder.activation };

  const residual = (at: Scope, inputs: number, outputs: number): Step[] => {
    const branch = [
      norm(at.child('norm1'), inputs, options),
      convolution(at.child('conv1'), inputs, outputs),
      norm(at.child('norm2'), outputs, options),
      convolution(at.child('conv2'), outputs, outputs, { joins: true }),
    ];
    const shortcut =
      inputs === outputs ? undefined : convolution(at.child('conv_shortcut'), inputs, outputs, { size: 1 });
    return [{ kind: 'fork', shortcut }, ...branch];
  };
  /** Residual blocks for each width, with `resample` between two levels. */
  const levels = (
    parent: Scope,
    widths: readonly number[],
    count: number,
    resample: (at: Scope, width: number) => Step[],
  ): Step[] =>
    widths.flatMap((width, level) => {
      const at = parent.child(level);
      const blocks = Array.from({ length: count }, (_, index) =>
        residual(at.child('resnets', index), index === 0 ? (widths[level - 1] ?? width) : width, width),
      );
      return [...blocks.flat(), ...(level < widths.length - 1 ? resample(at, width) : [])];
    });
  const attention = (at: Scope, width: number): Step => ({
    kind: 'whole',
    run: attentionBlock(at, width, { ...options, dropout: 0, headWidth: null }),
  });
  const middle = (at: Scope, width: number): Step[] => [
    ...residual(at.child('resnets', 0), width, width),
    ...(encoder.midAttention ? [attention(at.child('attentions', 0), width)] : []),
    ...residual(at.child('resnets', 1), width, width),
  ];
  const output = (at: Scope, inputs: number, outputs: number): Step[] => [
    norm(at.child('conv_norm_out'), inputs, { ...options, activation: 'silu' }),
    convolution(at.child('conv_out'), inputs, outputs),
  ];
  const mix = (name: string, channels: number): Step =>
    convolution(scope.child(name), channels, channels, { size: 1 });

  const [down, up] = [scope.child('encoder'), scope.child('decoder')];
  const [deepest, shallowest] = [encoder, decoder].map(({ hiddenDims }) => hiddenDims[hiddenDims.length - 1]);
  return {
    encode: [
      convolution(down.child('conv_in'), inputShape[2], encoder.hiddenDims[0]),
      ...levels(down.child('down_blocks'), encoder.hiddenDims, numResBlocks, (at, width) => [
        convolution(at.child('downsamplers', 0, 'conv'), width, width, { stride: 2, padding: [0, 1] }),
      ]),
      ...middle(down.child('mid_block'), deepest),
      ...output(down, deepest, 2 * latentDim),
      ...(encoder.latentConv ? [mix('quant_conv', 2 * latentDim)] : []),
    ],
    decode: [
      ...(decoder.latentConv ? [mix('post_quant_conv', latentDim)] : []),
      convolution(up.child('conv_in'), latentDim, decoder.hiddenDims[0]),
      ...middle(up.child('mid_block'), decoder.hiddenDims[0]),
      ...levels(up.child('up_blocks'), decoder.hiddenDims, numResBlocks + 1, (at, width) => [
        doubling,
        convolution(at.child('upsamplers', 0, 'conv'), width, width),
      ]),
      ...output(up, shallowest, inputShape[2]),
    ],
  };
}

// The same computation as diffusers' AutoencoderKL.
import { isRecording, upsample } from '@langevin/backend';
import type { AutoencoderConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { BAND_VALUES, bandedDecoder } from './banded-decoder.js';
import {
  type Block,
  type BlockOptions,
  middleBlock,
  outputBlock,
  plain,
  residualBlock,
  sequence,
} from './blocks.js';
import { conv } from './layers.js';
import { plainAutoencoder } from './plain-autoencoder.js';
import type { Forward } from './registry.js';
import { type Parameter, Scope } from './scope.js';
import { tinyAutoencoder } from './tiny-autoencoder.js';

export interface BuiltAutoencoder {
  parameters: readonly Parameter[];
  /** Gives the mean and the log variance of the latent, side by side on the last axis. */
  encode: Forward;
  decode: Forward;
}

/** Residual blocks for each width, with `resample` between two levels. */
function levels(
  scope: Scope,
  widths: readonly number[],
  count: number,
  options: BlockOptions,
  resample: (at: Scope, width: number) => Block[],
): Block[] {
  return widths.flatMap((width, level) => {
    const at = scope.child(level);
    const blocks = Array.from({ length: count }, (_, index) =>
      residualBlock(
        at.child('resnets', index),
        index === 0 ? (widths[level - 1] ?? width) : width,
        width,
        options,
      ),
    );
    return level === widths.length - 1 ? blocks : [...blocks, ...resample(at, width)];
  });
}

/** As `buildBackbone`, for a latent model's encoder and decoder. */
export function buildAutoencoder(config: AutoencoderConfig): BuiltAutoencoder {
  const scope = new Scope();
  const { tinyBlocks, plainBlocks } = config.encoder;
  const network =
    (tinyBlocks && tinyAutoencoder(scope, config, tinyBlocks)) ??
    (plainBlocks && plainAutoencoder(scope, config, plainBlocks)) ??
    klAutoencoder(scope, config);
  return { ...network, parameters: scope.parameters };
}

function klAutoencoder(scope: Scope, config: AutoencoderConfig): Omit<BuiltAutoencoder, 'parameters'> {
  const { inputShape, encoder, decoder } = config;
  const { latentDim, numResBlocks } = encoder;
  const options: BlockOptions = {
    groups: encoder.normGroups,
    epsilon: 1e-6,
    activation: encoder.activation,
    dropout: 0,
    headWidth: null,
  };
  const [down, up] = [scope.child('encoder'), scope.child('decoder')];
  const [deepest, shallowest] = [encoder, decoder].map(({ hiddenDims }) => hiddenDims[hiddenDims.length - 1]);
  const mix = (name: string, channels: number): Block =>
    plain(conv(scope.child(name), channels, channels, { size: 1 }));

  const encode = sequence([
    plain(conv(down.child('conv_in'), inputShape[2], encoder.hiddenDims[0])),
    ...levels(down.child('down_blocks'), encoder.hiddenDims, numResBlocks, options, (at, width) => [
      plain(conv(at.child('downsamplers', 0, 'conv'), width, width, { stride: 2, padding: [0, 1] })),
    ]),
    middleBlock(down.child('mid_block'), deepest, options, encoder),
    outputBlock(down, deepest, 2 * latentDim, options),
    ...(encoder.latentConv ? [mix('quant_conv', 2 * latentDim)] : []),
  ]);
  const toMiddle = sequence([
    ...(decoder.latentConv ? [mix('post_quant_conv', latentDim)] : []),
    plain(conv(up.child('conv_in'), latentDim, decoder.hiddenDims[0])),
    middleBlock(up.child('mid_block'), decoder.hiddenDims[0], options, encoder),
  ]);
  const toPixels = sequence([
    ...levels(up.child('up_blocks'), decoder.hiddenDims, numResBlocks + 1, options, (at, width) => [
      (x) => upsample(x),
      plain(conv(at.child('upsamplers', 0, 'conv'), width, width)),
    ]),
    outputBlock(up, shallowest, inputShape[2], options),
  ]);
  const inBands = bandedDecoder(scope.parameters, config, options.epsilon);
  const decode: Forward = (latents, pass) => {
    const pixels = (latents.size / latents.shape[0] / latentDim) * 4 ** (decoder.hiddenDims.length - 1);
    if (pixels * shallowest <= 2 * BAND_VALUES || isRecording())
      return sequence([toMiddle, toPixels])(latents, pass);
    return tf.concat(
      tf.split(latents, latents.shape[0]).map((one) => sequence([toMiddle, inBands])(one, pass)),
    );
  };
  return { encode, decode };
}

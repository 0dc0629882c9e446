// The up blocks and the output of the KL decoder, band by band. The result is the same, in a third of the memory.
import { conv2d, upsample } from '@langevin/backend';
import type { AutoencoderConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type Bands, bandConv, bandNorm, type Pair, splitBands } from './bands.js';
import type { Parameter } from './scope.js';
import type { Pass } from './weights.js';

/** A band of this many values stays in the processor's last cache. */
export const BAND_VALUES = 2 ** 21;

/** Decodes one image from the output of the middle block. It has no gradient. */
export function bandedDecoder(
  parameters: readonly Parameter[],
  { encoder, decoder }: AutoencoderConfig,
  epsilon: number,
): (h: tf.Tensor, pass: Pass) => tf.Tensor {
  const byName = new Map(parameters.map((parameter) => [parameter.name, parameter]));
  const norm = { groups: encoder.normGroups, epsilon, activation: encoder.activation };

  return (h, pass) => {
    const layer = (path: string): Pair =>
      ['weight', 'bias'].map((name) =>
        pass.weight(byName.get(`decoder.${path}.${name}`) as Parameter),
      ) as unknown as Pair;

    const residualBlock = (x: Bands, at: string): Bands => {
      const [weight, bias] = byName.has(`decoder.${at}.conv_shortcut.weight`)
        ? layer(`${at}.conv_shortcut`)
        : [];
      const normalize = bandNorm(x, layer(`${at}.norm1`), norm);
      const shortcuts: tf.Tensor[] = [];
      const first = bandConv(x, normalize, layer(`${at}.conv1`), {
        beforeFreeing: (band) => shortcuts.push(weight ? conv2d(band, weight, { bias }) : tf.clone(band)),
      });
      return bandConv(first, bandNorm(first, layer(`${at}.norm2`), norm), layer(`${at}.conv2`), {
        residuals: shortcuts,
      });
    };

    let bands = splitBands([tf.clone(h)], BAND_VALUES);
    const advance = (next: () => Bands): void => {
      bands = tf.tidy(() => [...next()]);
    };
    for (const level of decoder.hiddenDims.keys()) {
      for (let index = 0; index <= encoder.numResBlocks; index++)
        advance(() => residualBlock(bands, `up_blocks.${level}.resnets.${index}`));
      if (level < decoder.hiddenDims.length - 1)
        advance(() =>
          bandConv(
            splitBands(bands, BAND_VALUES / 4),
            (band) => upsample(band),
            layer(`up_blocks.${level}.upsamplers.0.conv`),
          ),
        );
    }
    advance(() =>
      bandConv(
        bands,
        bandNorm(bands, layer('conv_norm_out'), { ...norm, activation: 'silu' }),
        layer('conv_out'),
      ),
    );
    return tf.concat([...bands], 1);
  };
}

// Convolutions along sequences, and of each channel by itself. Defaults follow PyTorch.
import * as ops from '@langevin/backend';
import { expectOptions, InputError } from '@langevin/config';
import { type Layer, weightAndBias, withAdapters } from './layers.js';
import type { Initializer, Scope } from './scope.js';

interface WindowLayerOptions extends Pick<ops.Conv1dOptions, 'stride' | 'padding' | 'dilation'> {
  /** Taps along each axis, 3 by default. */
  size?: number;
  /** For the weight and the bias. */
  initializer?: Initializer;
}

const OPTIONS = ['size', 'stride', 'padding', 'dilation', 'initializer'];

export function conv1d(
  scope: Scope,
  inputs: number,
  outputs: number,
  options: WindowLayerOptions = {},
): Layer<Pick<ops.Conv1dOptions, 'shift' | 'residual'>> {
  expectOptions('layers.conv1d', options, OPTIONS);
  const { size = 3, stride, padding, dilation, initializer } = options;
  const parameters = weightAndBias(scope, [size, inputs, outputs], { initializer });
  const window = { stride, padding, dilation };
  return (x, pass, extra = {}) => {
    expectOptions('A conv1d layer', extra, ['shift', 'residual']);
    return withAdapters(x, pass, parameters, extra, (input, weight, more) =>
      ops.conv1d(input, weight, { ...more, ...window }),
    );
  };
}

/** For images, or with `dimensions: 1` for sequences. */
export function depthwiseConv(
  scope: Scope,
  channels: number,
  options: WindowLayerOptions & { dimensions?: 1 | 2 } = {},
): Layer {
  expectOptions('layers.depthwiseConv', options, [...OPTIONS, 'dimensions']);
  const { size = 3, dimensions = 2, stride, padding, dilation, initializer } = options;
  if (dimensions !== 1 && dimensions !== 2)
    throw new InputError(
      `layers.depthwiseConv has ${dimensions} dimensions: expected 1 for sequences or 2 for images.`,
    );
  const [weight, bias] = weightAndBias(scope, [...new Array<number>(dimensions).fill(size), channels], {
    initializer,
  });
  // It mixes no channels, so it has no low-rank form for LoRA.
  scope.annotate('weight', { isAdaptable: false });
  const convolve = dimensions === 1 ? ops.depthwiseConv1d : ops.depthwiseConv2d;
  return (x, pass) => {
    if (x.rank === 3 && dimensions === 2)
      throw new InputError(
        'This depthwiseConv layer is for images. For sequences, give it { dimensions: 1 }.',
      );
    return convolve(x, pass.weight(weight), { bias: bias && pass.weight(bias), stride, padding, dilation });
  };
}

// Each function declares its parameters and returns the computation. Defaults follow PyTorch.
import * as ops from '@langevin/backend';
import { expectOptions } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Addends, BoundLayer, Product } from './adapters.js';
import { type Initializer, initializers, type Parameter, type Scope } from './scope.js';
import type { Pass } from './weights.js';
import { wrapped } from './wrapping.js';

export type Layer<Extra = never> = (x: tf.Tensor, pass: Pass, extra?: Extra) => tf.Tensor;

interface Start {
  /** For the weight and the bias. */
  initializer?: Initializer;
}

interface Affine extends Start {
  withoutBias?: boolean;
  /** Keeps the weight in float when a model is quantised, as suits an embedder or a modulation. */
  staysFloat?: boolean;
}

export function weightAndBias(
  scope: Scope,
  shape: number[],
  { initializer, withoutBias, staysFloat }: Affine,
): [Parameter, Parameter | undefined] {
  const fanIn = shape.slice(0, -1).reduce((product, axis) => product * axis);
  const start = initializer ?? initializers.uniform(1 / Math.sqrt(fanIn));
  const weight = scope.parameter('weight', shape, start);
  scope.annotate('weight', { isAdaptable: true, ...(staysFloat && { staysFloat }) });
  return [weight, withoutBias ? undefined : scope.parameter('bias', shape.slice(-1), start)];
}

/** The output of a linear or convolution layer, with its LoRA adapters beside it. */
export function withAdapters(
  x: tf.Tensor,
  pass: Pass,
  [weight, bias]: ReturnType<typeof weightAndBias>,
  addends: Addends | undefined,
  product: Product,
): tf.Tensor {
  let layer: BoundLayer = (input, { residual, ...others }) => {
    const adapter = pass.adapter?.(weight);
    // (x·A)·B and not x·(A·B), whose gradient would be as large as the weight.
    if (adapter) residual = ops.linear(product(input, adapter.down), adapter.up, { residual });
    return product(input, pass.weight(weight), { ...others, residual });
  };
  for (const adapter of pass.frozenAdapters?.get(weight.name) ?? []) layer = adapter.around(layer, product);
  return tf.tidy(() => layer(x, { ...addends, bias: bias && pass.weight(bias) }));
}

export function linear(
  scope: Scope,
  inputs: number,
  outputs: number,
  options: Affine = {},
): Layer<{ residual?: tf.Tensor }> {
  expectOptions('layers.linear', options, ['initializer', 'withoutBias', 'staysFloat']);
  const parameters = weightAndBias(scope, [inputs, outputs], options);
  return (x, pass, extra) => {
    expectOptions('A linear layer', extra ?? {}, ['residual']);
    return withAdapters(x, pass, parameters, extra, ops.linear);
  };
}

export function conv(
  scope: Scope,
  inputs: number,
  outputs: number,
  options: Affine & Pick<ops.ConvOptions, 'stride' | 'padding'> & { size?: number } = {},
): Layer<Pick<ops.ConvOptions, 'shift' | 'residual'>> {
  expectOptions('layers.conv', options, [
    'size',
    'stride',
    'padding',
    'initializer',
    'withoutBias',
    'staysFloat',
  ]);
  const { size = 3, stride, padding } = options;
  const parameters = weightAndBias(scope, [size, size, inputs, outputs], options);
  return (x, pass, extra) => {
    expectOptions('A conv layer', extra ?? {}, ['shift', 'residual']);
    return convolve(x, pass, parameters, { ...extra, stride, padding });
  };
}

export function convolve(
  x: tf.Tensor,
  pass: Pass,
  parameters: ReturnType<typeof weightAndBias>,
  { stride, padding, ...addends }: Omit<ops.ConvOptions, 'bias' | 'dilation'>,
): tf.Tensor {
  const half = (parameters[0].shape[0] - 1) >> 1;
  const sides = padding ?? [half, half];
  return withAdapters(x, pass, parameters, addends, (input, weight, more) =>
    pass.wraps
      ? ops.conv2d(wrapped(input, [1, 2], sides), weight, { ...more, stride, padding: [0, 0] })
      : ops.conv2d(input, weight, { ...more, stride, padding }),
  );
}

/** The parameters of a norm. */
export const scaleAndShift = (scope: Scope, width: number): [Parameter, Parameter] => [
  scope.parameter('weight', [width], initializers.constant(1)),
  scope.parameter('bias', [width], initializers.constant(0)),
];

/** Over the last axis, with a learned scale and shift. */
export function layerNorm(scope: Scope, width: number, options: { epsilon?: number } = {}): Layer {
  expectOptions('layers.layerNorm', options, ['epsilon']);
  const [weight, bias] = scaleAndShift(scope, width);
  return (x, pass) =>
    tf.tidy(() => {
      ops.expectShape('The input of layerNorm', x, [...x.shape.slice(0, -1), width]);
      const [scale, shift] = [tf.add(pass.weight(weight), -1), pass.weight(bias)].map((row) =>
        tf.reshape(row, [1, width]),
      );
      const tokens = tf.reshape(x, [1, -1, width]);
      return tf.reshape(ops.modulatedLayerNorm(tokens, scale, shift, options.epsilon ?? 1e-5), x.shape);
    });
}

/** Over the last axis, with a learned scale. With `heads`, each head is normalized by itself, and all share one scale. */
export function rmsNorm(
  scope: Scope,
  width: number,
  options: { epsilon?: number; heads?: number } = {},
): Layer {
  expectOptions('layers.rmsNorm', options, ['epsilon', 'heads']);
  const weight = scope.parameter('weight', [width / (options.heads ?? 1)], initializers.constant(1));
  return (x, pass) => ops.rmsNorm(x, pass.weight(weight), options);
}

/** Its extra input is [batch, 2·channels]: a scale less 1, then a shift, which act before the activation. */
export function groupNorm(
  scope: Scope,
  channels: number,
  options: { groups: number; epsilon?: number; activation?: ops.Activation },
): Layer<{ modulation?: tf.Tensor }> {
  const [weight, bias] = scaleAndShift(scope, channels);
  const settings = { groups: options.groups, epsilon: options.epsilon, activation: options.activation };
  return (x, pass, extra = {}) => {
    expectOptions('A groupNorm layer', extra, ['modulation']);
    const { modulation } = extra;
    if (!modulation) return ops.groupNorm(x, pass.weight(weight), pass.weight(bias), settings);
    const [scale, shift] = tf.split(modulation, 2, 1);
    const scaled = (parameter: Parameter): tf.Tensor => {
      const repeated = ops.embedding(
        tf.reshape(pass.weight(parameter), [1, channels]),
        new Array<number>(x.shape[0]).fill(0),
      );
      return tf.add(repeated, tf.mul(repeated, scale));
    };
    return ops.groupNorm(x, scaled(weight), tf.add(scaled(bias), shift), settings);
  };
}

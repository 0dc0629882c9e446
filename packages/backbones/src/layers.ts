// Each function declares its parameters and returns the computation. Defaults follow PyTorch.
import * as ops from '@langevin/backend';
import type { Tensor } from '@tensorflow/tfjs-core';
import { type Initializer, initializers, type Parameter, type Scope } from './scope.js';
import type { Pass } from './weights.js';

export type Layer<Extra = never> = (x: Tensor, pass: Pass, extra?: Extra) => Tensor;

interface Start {
  /** For the weight. With it, the bias starts at zero. */
  initializer?: Initializer;
}

function weightAndBias(scope: Scope, shape: number[], { initializer }: Start): [Parameter, Parameter] {
  const fanIn = shape.slice(0, -1).reduce((product, axis) => product * axis);
  const standard = initializers.uniform(1 / Math.sqrt(fanIn));
  return [
    scope.parameter('weight', shape, initializer ?? standard),
    scope.parameter('bias', shape.slice(-1), initializer ? initializers.constant(0) : standard),
  ];
}

export function linear(
  scope: Scope,
  inputs: number,
  outputs: number,
  start: Start = {},
): Layer<{ residual?: Tensor }> {
  const [weight, bias] = weightAndBias(scope, [inputs, outputs], start);
  return (x, pass, extra) => ops.linear(x, pass.weight(weight), { ...extra, bias: pass.weight(bias) });
}

export function conv(
  scope: Scope,
  inputs: number,
  outputs: number,
  options: Start & Pick<ops.ConvOptions, 'stride' | 'padding'> & { size?: number } = {},
): Layer<Pick<ops.ConvOptions, 'shift' | 'residual'>> {
  const { size = 3, stride, padding } = options;
  const [weight, bias] = weightAndBias(scope, [size, size, inputs, outputs], options);
  return (x, pass, extra) =>
    ops.conv2d(x, pass.weight(weight), { ...extra, bias: pass.weight(bias), stride, padding });
}

export function groupNorm(
  scope: Scope,
  channels: number,
  options: { groups: number; epsilon?: number; activation?: ops.Activation },
): Layer {
  const scale = scope.parameter('weight', [channels], initializers.constant(1));
  const shift = scope.parameter('bias', [channels], initializers.constant(0));
  return (x, pass) => ops.groupNorm(x, pass.weight(scale), pass.weight(shift), options);
}

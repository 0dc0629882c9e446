// An autoencoder's half is a list of steps. Each says which pixels it reads, so that a picture can go through in tiles.
import { type Activation, activate, groupNorm, joinChannels, upsample } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import { convolve, type Layer, scaleAndShift, weightAndBias } from '../layers.js';
import type { Parameter, Scope } from '../scope.js';
import type { Pass } from '../weights.js';

type Padding = readonly [before: number, after: number];

/** Each pixel of its result comes from a square of `size` pixels of its input. */
export interface LocalStep {
  kind: 'local';
  size: number;
  stride: number;
  padding: Padding;
  /** How many times it repeats each row and column. */
  repeats: number;
  /** Of its result, if not those of its input. */
  channels?: number;
  /** Whether it ends a residual branch, and so is given what the `fork` set aside. */
  joins?: boolean;
  run(x: tf.Tensor, pass: Pass, options: { padding: Padding; residual?: tf.Tensor }): tf.Tensor;
}

/** A group norm, which reads statistics of the whole picture. */
export interface NormStep {
  kind: 'norm';
  parameters: readonly [scale: Parameter, shift: Parameter];
  options: { groups: number; epsilon: number; activation: Activation };
}

export type Step =
  | LocalStep
  | NormStep
  /** Starts a residual branch: it sets the picture aside, or what a 1×1 `shortcut` makes of it. */
  | { kind: 'fork'; shortcut?: LocalStep }
  /** Reads all pixels at once, as attention does, and keeps their shape. */
  | { kind: 'whole'; run: Layer };

export type Halves = Record<'encode' | 'decode', readonly Step[]>;

export const eachPixel = (run: (x: tf.Tensor) => tf.Tensor): LocalStep => ({
  kind: 'local',
  size: 1,
  stride: 1,
  padding: [0, 0],
  repeats: 1,
  run,
});

export const activation = (name: Activation): Step => eachPixel((x) => activate(x, name));

export const doubling: Step = { ...eachPixel((x) => upsample(x)), repeats: 2 };

/** Ends an encoder that is deterministic, with the least log variance. */
export const withNoVariance = (latentDim: number): Step => ({
  ...eachPixel((mean) => joinChannels(mean, tf.fill(mean.shape, -30))),
  channels: 2 * latentDim,
});

export function convolution(
  scope: Scope,
  inputs: number,
  channels: number,
  options: Partial<Pick<LocalStep, 'size' | 'stride' | 'padding' | 'joins'>> & { withoutBias?: boolean } = {},
): LocalStep {
  const { size = 3, stride = 1, padding = [(size - 1) >> 1, (size - 1) >> 1], joins } = options;
  const parameters = weightAndBias(scope, [size, size, inputs, channels], options);
  const run: LocalStep['run'] = (x, pass, given) => convolve(x, pass, parameters, { ...given, stride });
  return { kind: 'local', size, stride, padding, repeats: 1, channels, joins, run };
}

export const norm = (scope: Scope, channels: number, options: NormStep['options']): Step => ({
  kind: 'norm',
  parameters: scaleAndShift(scope, channels),
  options,
});

/** Of one picture between two steps. */
export interface Extent {
  height: number;
  width: number;
  channels: number;
  /** The channels that a `fork` has set aside. */
  aside: number;
}

/** The extent before each step, and then that of the result. */
export function extentsOf(steps: readonly Step[], [, height, width, channels]: readonly number[]): Extent[] {
  const extents: Extent[] = [{ height, width, channels, aside: 0 }];
  for (const [index, step] of steps.entries()) {
    const before = extents[index];
    if (step.kind === 'local') {
      const { size, stride, padding, repeats, joins, channels = before.channels } = step;
      const [height, width] = [before.height, before.width].map(
        (side) => repeats * (Math.floor((side + padding[0] + padding[1] - size) / stride) + 1),
      );
      extents.push({ height, width, channels, aside: joins ? 0 : before.aside });
    } else {
      const aside = step.kind === 'fork' ? (step.shortcut?.channels ?? before.channels) : before.aside;
      extents.push({ ...before, aside });
    }
  }
  return extents;
}

/** A local step with its own padding. */
export const runLocal = (step: LocalStep, x: tf.Tensor, pass: Pass, residual?: tf.Tensor): tf.Tensor =>
  step.run(x, pass, { padding: step.padding, residual });

/** Runs the steps on whole pictures, and frees each result once nothing needs it. Only this way has a gradient. */
export function runWhole(steps: readonly Step[], x: tf.Tensor, pass: Pass): tf.Tensor {
  let [h, aside]: [tf.Tensor, tf.Tensor?] = [x];
  for (const step of steps) {
    const spent = [h, aside];
    if (step.kind === 'fork') aside = step.shortcut ? runLocal(step.shortcut, h, pass) : h;
    else
      h = tf.tidy(() => {
        if (step.kind === 'whole') return step.run(h, pass);
        if (step.kind === 'local') return runLocal(step, h, pass, step.joins ? aside : undefined);
        return groupNorm(h, pass.weight(step.parameters[0]), pass.weight(step.parameters[1]), step.options);
      });
    if (step.kind === 'local' && step.joins) aside = undefined;
    for (const tensor of spent) if (tensor !== x && tensor !== h && tensor !== aside) tensor?.dispose();
  }
  return h;
}

import { lookUp } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors } from '../shapes.js';
import { withGradient } from '../tape.js';

/** `gelu` is the exact x·Φ(x), and `geluTanh` its approximation by tanh. */
export type Activation = 'identity' | 'silu' | 'gelu' | 'geluTanh' | 'relu';

type Curve = (x: tf.Tensor) => tf.Tensor;

const normalCdf: Curve = (x) => tf.mul(0.5, tf.add(1, tf.erf(tf.mul(x, Math.SQRT1_2))));
const normalDensity: Curve = (x) => tf.mul(tf.exp(tf.mul(-0.5, tf.square(x))), 1 / Math.sqrt(2 * Math.PI));

// (1 + tanh u)/2 = sigmoid(2u), where u = √(2/π)·(x + 0.044715·x³).
const LINEAR = 2 * Math.sqrt(2 / Math.PI);
const CUBIC = LINEAR * 0.044715;
const tanhGate: Curve = (x) => tf.sigmoid(tf.mul(x, tf.add(LINEAR, tf.mul(CUBIC, tf.square(x)))));

/** The slope of x·sigmoid(g(x)), from the sigmoid and x·g′(x). */
const gatedSlope = (gate: tf.Tensor, growth: tf.Tensor): tf.Tensor =>
  tf.mul(gate, tf.add(1, tf.mul(growth, tf.sub(1, gate))));

export const CURVES: Record<Activation, { value: Curve; slope: Curve }> = {
  identity: { value: (x) => tf.clone(x), slope: (x) => tf.onesLike(x) },
  silu: { value: (x) => tf.mul(x, tf.sigmoid(x)), slope: (x) => gatedSlope(tf.sigmoid(x), x) },
  gelu: {
    value: (x) => tf.mul(x, normalCdf(x)),
    slope: (x) => tf.add(normalCdf(x), tf.mul(x, normalDensity(x))),
  },
  geluTanh: {
    value: (x) => tf.mul(x, tanhGate(x)),
    slope: (x) => gatedSlope(tanhGate(x), tf.mul(x, tf.add(LINEAR, tf.mul(3 * CUBIC, tf.square(x))))),
  },
  relu: { value: (x) => tf.relu(x), slope: (x) => tf.step(x) },
};

export const activateKernel = defineKernel(
  'Activate',
  ({ x }: { x: tf.Tensor }, { activation }: { activation: Activation }) => CURVES[activation].value(x),
);

export const activateGradientKernel = defineKernel(
  'ActivateGradient',
  ({ x, dy }: { x: tf.Tensor; dy: tf.Tensor }, { activation }: { activation: Activation }): tf.Tensor =>
    tf.mul(dy, CURVES[activation].slope(x)),
);

/** An activation function, entry by entry. */
export function activate(x: tf.Tensor, activation: Activation): tf.Tensor {
  expectTensors('activate', { x });
  lookUp(CURVES, activation, 'activation');
  expectShape('The input of activate', x, x.shape);
  const output = activateKernel({ x }, { activation });
  return withGradient('activate', { output, inputs: { x }, save: { x } }, (dy, saved) => ({
    x: () => activateGradientKernel({ x: saved.x, dy }, { activation }),
  }));
}

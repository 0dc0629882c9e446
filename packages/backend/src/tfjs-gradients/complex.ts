// The gradient of a complex z is ∂L/∂Re z + i·∂L/∂Im z, so a linear map sends it back through its conjugate transpose.
import * as tf from '@tensorflow/tfjs-core';
import { lastAxis, sumTo } from '../shapes.js';
import { amendment, correction, type Partials } from './correction.js';

// On WebGPU the parts of a reshaped tensor come in its old shape.
const real = (z: tf.Tensor): tf.Tensor => tf.reshape(tf.real(z), z.shape);
const imag = (z: tf.Tensor): tf.Tensor => tf.reshape(tf.imag(z), z.shape);

const onParts = (z: tf.Tensor, map: (part: tf.Tensor) => tf.Tensor): tf.Tensor =>
  tf.complex(map(real(z)), map(imag(z)));

const conjugate = (z: tf.Tensor): tf.Tensor => tf.complex(real(z), tf.neg(imag(z)));

/** tfjs's gradient, or `backward` where the result is complex. */
function whenComplex<Attributes>(
  kernelName: string,
  backward: (dy: tf.Tensor, saved: tf.Tensor[], attributes: Attributes) => Partials,
): tf.GradConfig {
  return amendment<Attributes>(kernelName, (dy, saved, attributes, stock) =>
    dy.dtype === 'complex64' ? backward(dy, saved, attributes) : stock(),
  );
}

const complexSumTo = (z: tf.Tensor, { shape }: tf.Tensor, sign = 1): tf.Tensor =>
  onParts(z, (part) => tf.mul(sumTo(part, shape), sign));

export const complexGradients = (): tf.GradConfig[] => [
  correction(tf.Complex, {}, (dy) => ({ real: () => real(dy), imag: () => imag(dy) })),
  correction(tf.Real, { inputsToSave: ['input'] }, (dy, [{ shape }]) => ({
    input: () => tf.complex(tf.reshape(dy, shape), tf.zeros(shape)),
  })),
  correction(tf.Imag, { inputsToSave: ['input'] }, (dy, [{ shape }]) => ({
    input: () => tf.complex(tf.zeros(shape), tf.reshape(dy, shape)),
  })),
  correction(tf.ComplexAbs, { inputsToSave: ['x'], outputsToSave: [true] }, (dy, [x, size]) => ({
    x: () => onParts(x, (part) => tf.mul(dy, tf.divNoNan(part, size))),
  })),
  correction(tf.FFT, {}, (dy) => ({
    input: () => onParts(tf.spectral.ifft(dy), (part) => tf.mul(part, lastAxis(dy))),
  })),
  correction(tf.IFFT, {}, (dy) => ({
    input: () => onParts(tf.spectral.fft(dy), (part) => tf.div(part, lastAxis(dy))),
  })),
  whenComplex(tf.Identity, (dy) => ({ x: () => tf.clone(dy) })),
  whenComplex(tf.Add, (dy, [a, b]) => ({ a: () => complexSumTo(dy, a), b: () => complexSumTo(dy, b) })),
  whenComplex(tf.Sub, (dy, [a, b]) => ({ a: () => complexSumTo(dy, a), b: () => complexSumTo(dy, b, -1) })),
  whenComplex(tf.Multiply, (dy, [a, b]) => ({
    a: () => complexSumTo(tf.mul(dy, conjugate(b)), a),
    b: () => complexSumTo(tf.mul(dy, conjugate(a)), b),
  })),
  amendment(tf.Concat, (dy, saved, _, stock) => {
    if (dy.dtype !== 'complex64') return stock();
    const [ofReal, ofImag] = [stock(real(dy)), stock(imag(dy))];
    return Object.fromEntries(
      saved.map((_, index) => [index, () => tf.complex(ofReal[index](), ofImag[index]())]),
    );
  }),
];

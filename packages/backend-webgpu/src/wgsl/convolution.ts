// Convolution as a matrix product whose patches are gathered as the tiles load, with no buffer for them.
import type { WindowGeometry } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import type { Call } from '../call.js';
import { type Digits, multiply, type Product } from './product.js';
import { sizesOf } from './window.js';

const digitsOf = ([outer, middle, inner]: readonly number[]): Digits => [outer, middle, inner];

/** The four channels of x that a tap meets at an output pixel. */
const PATCH_QUAD = /* wgsl */ `
  fn patchQuad(pixel: vec3i, tap: vec3i) -> vec4f {
    let at = pixel.yz * p.stride + tap.xy * p.dilation - vec2i(p.padTop, p.padLeft);
    if (any(at < vec2i()) || any(at >= vec2i(p.inHeight, p.inWidth))) { return vec4f(); }
    return x(((pixel.x * p.inHeight + at.x) * p.inWidth + at.y) * p.inChannels + tap.z, p.inChannels - tap.z);
  }`;

/** dy at the output pixel that reached an input pixel through a tap, if there is one. */
const UPSTREAM_QUAD = /* wgsl */ `
  let reach = row.yz + vec2i(p.padTop, p.padLeft) - k.xy * p.dilation;
  // The quotient by the stride, wherever that is whole. The second round mends what float32 loses on a long axis.
  var at = vec2i(round(vec2f(reach) * p.inverseStride));
  at += vec2i(round(vec2f(reach - at * p.stride) * p.inverseStride));
  if (any(reach < vec2i()) || any(at * p.stride != reach) || any(at >= vec2i(p.outHeight, p.outWidth))) { return vec4f(); }
  return dy(((row.x * p.outHeight + at.x) * p.outWidth + at.y) * p.outChannels + k.z, p.outChannels - k.z);`;

export function convolve(
  call: Call,
  { x, weight, ...addends }: { x: tf.TensorInfo; weight: tf.TensorInfo } & Product['addends'],
  geometry: WindowGeometry,
  shape: readonly number[] = geometry.outputShape,
): tf.TensorInfo {
  const [, , inChannels, outChannels] = geometry.weightShape;
  return multiply(
    call,
    {
      shape,
      rows: digitsOf(geometry.outputShape),
      depth: digitsOf(geometry.weightShape),
      columns: outChannels,
      left: { along: 'depth', quad: 'return patchQuad(row, k);' },
      right: {
        along: 'side',
        quad: 'return weight(((k.x * p.kernelWidth + k.y) * p.inChannels + k.z) * p.columns + column, p.columns - column);',
      },
      addends,
    },
    {
      inputs: { x, weight },
      quads: { x: inChannels, weight: outChannels },
      sizes: sizesOf(geometry),
      library: PATCH_QUAD,
    },
  );
}

export function inputGradient(
  call: Call,
  inputs: { dy: tf.TensorInfo; weight: tf.TensorInfo },
  geometry: WindowGeometry,
  shape: readonly number[] = geometry.inputShape,
): tf.TensorInfo {
  const [height, width, inChannels, outChannels] = geometry.weightShape;
  return multiply(
    call,
    {
      shape,
      rows: digitsOf(geometry.inputShape),
      depth: [height, width, outChannels],
      columns: inChannels,
      left: { along: 'depth', quad: UPSTREAM_QUAD },
      right: {
        along: 'depth',
        quad: 'return weight(((k.x * p.kernelWidth + k.y) * p.columns + column) * p.outChannels + k.z, p.outChannels - k.z);',
      },
    },
    {
      inputs,
      quads: { dy: outChannels, weight: outChannels },
      sizes: sizesOf(geometry),
      numbers: { inverseStride: 1 / geometry.stride },
    },
  );
}

export function weightGradient(
  call: Call,
  inputs: { x: tf.TensorInfo; dy: tf.TensorInfo },
  geometry: WindowGeometry,
  shape: readonly number[] = geometry.weightShape,
): tf.TensorInfo {
  const [, , inChannels, outChannels] = geometry.weightShape;
  return multiply(
    call,
    {
      shape,
      rows: digitsOf(geometry.weightShape),
      depth: digitsOf(geometry.outputShape),
      columns: outChannels,
      left: { along: 'side', quad: 'return patchQuad(k, row);' },
      right: {
        along: 'side',
        quad: 'return dy(((k.x * p.outHeight + k.y) * p.outWidth + k.z) * p.columns + column, p.columns - column);',
      },
    },
    { inputs, quads: { x: inChannels, dy: outChannels }, sizes: sizesOf(geometry), library: PATCH_QUAD },
  );
}

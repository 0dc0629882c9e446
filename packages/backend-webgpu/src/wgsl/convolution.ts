// Convolution as a matrix product whose patches are gathered as the tiles load, with no buffer for them.
import type { WindowGeometry } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import type { Call } from '../call.js';
import { inRows } from '../reach.js';
import { type Digits, multiply, type Product } from './product.js';
import { reachesOf, sizesOf } from './window.js';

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

/** A weight as a product's right side, and what the product must know of it. */
interface WeightSide extends Pick<Product, 'right' | 'reach'> {
  quads: number;
  transposed?: 'weight';
}

/**
 * A weight of one tap that is stored as [out, in] is read as it lies, in quads along its inputs. With more taps a
 * quad would take four scattered reads for every tile of pixels, so such a weight is decoded once for this use.
 */
function weightSide(
  call: Call,
  weight: tf.TensorInfo,
  { weightShape }: WindowGeometry,
  sums: 'inputs' | 'outputs',
): WeightSide {
  const [height, width, inputs, outputs] = weightShape;
  const stored = call.backend.transposedShapeOf(weight.dataId);
  const isTransposed = height * width === 1 && stored?.at(-2) === inputs && stored.at(-1) === outputs;
  const quads = isTransposed ? inputs : outputs;
  const transposed = isTransposed ? 'weight' : undefined;
  const tap = '(k.x * p.kernelWidth + k.y)';
  if ((sums === 'inputs') !== isTransposed) {
    const quad = `return weight((${tap} * p.depthInner + k.z) * p.columns + column, p.columns - column);`;
    return {
      right: { along: 'side', quad },
      reach: { depth: { weight: inRows(1, quads) } },
      quads,
      transposed,
    };
  }
  const quad = `return weight((${tap} * p.columns + column) * p.depthInner + k.z, p.depthInner - k.z);`;
  const reach =
    height * width === 1
      ? { columns: { weight: inRows(1, quads) } }
      : { depth: { weight: inRows(outputs, inputs * outputs) } };
  return { right: { along: 'depth', quad }, reach, quads, transposed };
}

export function convolve(
  call: Call,
  { x, weight, ...addends }: { x: tf.TensorInfo; weight: tf.TensorInfo } & Product['addends'],
  geometry: WindowGeometry,
  shape: readonly number[] = geometry.outputShape,
): tf.TensorInfo {
  const [, , inChannels, outChannels] = geometry.weightShape;
  const { right, reach, quads, transposed } = weightSide(call, weight, geometry, 'inputs');
  return multiply(
    call,
    {
      shape,
      rows: digitsOf(geometry.outputShape),
      depth: digitsOf(geometry.weightShape),
      columns: outChannels,
      left: { along: 'depth', quad: 'return patchQuad(row, k);' },
      right,
      reach: { ...reach, rows: { x: reachesOf(geometry).input } },
      addends,
    },
    {
      inputs: { x, weight },
      quads: { x: inChannels, weight: quads },
      transposed,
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
  const { right, reach, quads, transposed } = weightSide(call, inputs.weight, geometry, 'outputs');
  return multiply(
    call,
    {
      shape,
      rows: digitsOf(geometry.inputShape),
      depth: [height, width, outChannels],
      columns: inChannels,
      left: { along: 'depth', quad: UPSTREAM_QUAD },
      right,
      reach: { ...reach, rows: { dy: reachesOf(geometry).upstream } },
    },
    {
      inputs,
      quads: { dy: outChannels, weight: quads },
      transposed,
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
      reach: { depth: { x: reachesOf(geometry).input, dy: inRows(1, outChannels) } },
    },
    { inputs, quads: { x: inChannels, dy: outChannels }, sizes: sizesOf(geometry), library: PATCH_QUAD },
  );
}

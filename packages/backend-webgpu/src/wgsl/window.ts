// Where a convolution's taps fall. Pixels and a weight's rows, [tap row, tap column, channel], are flat indices.
import type { WindowGeometry } from '@langevin/backend/kernels';
import type { Reach } from '../reach.js';

export function sizesOf(geometry: WindowGeometry): Record<string, number> {
  const {
    inputShape,
    weightShape,
    outputShape,
    stride,
    dilation = 1,
    padding,
    columnPadding = padding,
  } = geometry;
  const [, inHeight, inWidth, inChannels] = inputShape;
  const [, outHeight, outWidth, outChannels] = outputShape;
  return {
    inHeight,
    inWidth,
    inChannels,
    outHeight,
    outWidth,
    outChannels,
    kernelWidth: weightShape[1],
    stride,
    dilation,
    padTop: padding[0],
    padLeft: columnPadding[0],
  };
}

/** From pixels of the shape `from` to whole rows of the shape `to`. `rowsAt` gives the first and last that a row meets. */
function rowReach(from: number[], to: number[], rowsAt: (row: number) => number[]): Reach {
  const [, height, width, channels] = to;
  const lineAt = (pixel: number, side: 0 | 1): number => {
    const line = Math.floor(pixel / from[2]);
    const row = Math.floor(rowsAt(line % from[1])[side]);
    return Math.floor(line / from[1]) * height + Math.max(0, Math.min(height - 1, row));
  };
  return (first, end) => [lineAt(first, 0) * width * channels, (lineAt(end - 1, 1) + 1) * width * channels];
}

/** What output pixels reach of the input, and what input pixels reach of the output's gradient. */
export function reachesOf(geometry: WindowGeometry): { input: Reach; upstream: Reach } {
  const { inputShape, outputShape, weightShape, stride, dilation = 1, padding } = geometry;
  const taps = [0, (weightShape[0] - 1) * dilation];
  return {
    input: rowReach(outputShape, inputShape, (row) => taps.map((tap) => row * stride - padding[0] + tap)),
    upstream: rowReach(inputShape, outputShape, (row) =>
      taps.toReversed().map((tap) => (row + padding[0] - tap) / stride),
    ),
  };
}

/** Splits an index into [outer, height, width]: a pixel into image, row and column, or a tap likewise. */
export const UNRAVEL = /* wgsl */ `
  fn unravel(index: i32, height: i32, width: i32) -> vec3i {
    let line = index / width;
    let outer = line / height;
    return vec3i(outer, line - outer * height, index - line * width);
  }`;

export const PATCH = /* wgsl */ `${UNRAVEL}
  // The input that a row of the weight meets at an output pixel.
  fn patchEntry(position: i32, weightRow: i32) -> f32 {
    let pixel = unravel(position, p.outHeight, p.outWidth);
    let tap = unravel(weightRow, p.kernelWidth, p.inChannels);
    let at = pixel.yz * p.stride + tap.xy * p.dilation - vec2i(p.padTop, p.padLeft);
    if (any(at < vec2i()) || any(at >= vec2i(p.inHeight, p.inWidth))) { return 0; }
    return x(((pixel.x * p.inHeight + at.x) * p.inWidth + at.y) * p.inChannels + tap.z);
  }`;

export const UPSTREAM = /* wgsl */ `${UNRAVEL}
  // dy at the output pixel that reached an input pixel through a tap, if there is one.
  fn upstreamEntry(position: i32, weightRow: i32) -> f32 {
    let pixel = unravel(position, p.inHeight, p.inWidth);
    let tap = unravel(weightRow, p.kernelWidth, p.outChannels);
    let reach = pixel.yz + vec2i(p.padTop, p.padLeft) - tap.xy * p.dilation;
    let at = reach / p.stride;
    if (any(reach < vec2i()) || any(at * p.stride != reach) || any(at >= vec2i(p.outHeight, p.outWidth))) { return 0; }
    return dy(((pixel.x * p.outHeight + at.x) * p.outWidth + at.y) * p.outChannels + tap.z);
  }`;

// Convolution as a matrix product whose patches are gathered as the tiles load, with no buffer for them.
import {
  type ConvGeometry,
  conv2dInputGradientKernel,
  conv2dKernel,
  conv2dWeightGradientKernel,
} from '@langevin/backend/kernels';
import { implement } from '../implement.js';
import { multiply, weightGradient } from '../wgsl/product.js';

function sizesOf({
  inputShape,
  weightShape,
  outputShape,
  stride,
  padding,
}: ConvGeometry): Record<string, number> {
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
    padding: padding[0],
  };
}

/** Splits an index into [outer, height, width]: a pixel into image, row and column, or a tap likewise. */
const UNRAVEL = /* wgsl */ `
  fn unravel(index: i32, height: i32, width: i32) -> vec3i {
    let line = index / width;
    let outer = line / height;
    return vec3i(outer, line - outer * height, index - line * width);
  }`;

const PATCH = /* wgsl */ `${UNRAVEL}
  // The input that a row of the weight meets at an output pixel.
  fn patchEntry(position: i32, weightRow: i32) -> f32 {
    let pixel = unravel(position, p.outHeight, p.outWidth);
    let tap = unravel(weightRow, p.kernelWidth, p.inChannels);
    let at = pixel.yz * p.stride + tap.xy - p.padding;
    if (any(at < vec2i()) || any(at >= vec2i(p.inHeight, p.inWidth))) { return 0; }
    return x[((pixel.x * p.inHeight + at.x) * p.inWidth + at.y) * p.inChannels + tap.z];
  }`;

export const convKernels = [
  implement(conv2dKernel, (call, inputs, geometry) => {
    const [batch, height, width, channels] = geometry.outputShape;
    const [kernelHeight, kernelWidth, inChannels] = geometry.weightShape;
    const y = call.allocate(geometry.outputShape);
    multiply(
      call,
      {
        rows: batch * height * width,
        columns: channels,
        depth: kernelHeight * kernelWidth * inChannels,
        left: 'return patchEntry(row, k);',
        right: 'return weight[k * p.columns + column];',
        store: /* wgsl */ `
          let i = row * p.columns + column;
          y[i] = value
            ${inputs.bias ? '+ bias[column]' : ''}
            ${inputs.shift ? '+ shift[row / (p.outHeight * p.outWidth) * p.columns + column]' : ''}
            ${inputs.residual ? '+ residual[i]' : ''};`,
      },
      { inputs, outputs: { y }, sizes: sizesOf(geometry), library: PATCH },
    );
    return y;
  }),

  implement(conv2dInputGradientKernel, (call, inputs, geometry) => {
    const [batch, height, width, channels] = geometry.inputShape;
    const [kernelHeight, kernelWidth, , outChannels] = geometry.weightShape;
    const dx = call.allocate(geometry.inputShape);
    multiply(
      call,
      {
        rows: batch * height * width,
        columns: channels,
        depth: kernelHeight * kernelWidth * outChannels,
        left: /* wgsl */ `
          let pixel = unravel(row, p.inHeight, p.inWidth);
          let tap = unravel(k, p.kernelWidth, p.outChannels);
          // The output pixel that reached this input through this tap, if there is one.
          let reach = pixel.yz + p.padding - tap.xy;
          let at = reach / p.stride;
          if (any(reach < vec2i()) || any(at * p.stride != reach) || any(at >= vec2i(p.outHeight, p.outWidth))) { return 0; }
          return dy[((pixel.x * p.outHeight + at.x) * p.outWidth + at.y) * p.outChannels + tap.z];`,
        right: /* wgsl */ `
          let tap = k / p.outChannels;
          return weight[(tap * p.inChannels + column) * p.outChannels + k - tap * p.outChannels];`,
        store: 'dx[row * p.columns + column] = value;',
      },
      { inputs, outputs: { dx }, sizes: sizesOf(geometry), library: UNRAVEL },
    );
    return dx;
  }),

  implement(conv2dWeightGradientKernel, (call, { x, dy }, geometry) =>
    weightGradient(
      call,
      { shape: geometry.weightShape, dy, input: 'return patchEntry(position, row);' },
      { inputs: { x }, sizes: sizesOf(geometry), library: PATCH },
    ),
  ),
];

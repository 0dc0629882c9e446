// Convolution as a matrix product whose patches are gathered as the tiles load, with no buffer for them.
import {
  conv2dInputGradientKernel,
  conv2dKernel,
  conv2dWeightGradientKernel,
  generalConvInputGradientKernel,
  generalConvKernel,
  generalConvWeightGradientKernel,
} from '@langevin/backend/kernels';
import { implement } from '../implement.js';
import { multiply, weightGradient } from '../wgsl/product.js';
import { PATCH, sizesOf, UPSTREAM } from '../wgsl/window.js';

export const convKernels = [
  ...[conv2dKernel, generalConvKernel].map((kernel) =>
    implement(kernel, (call, inputs, geometry) => {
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
  ),

  ...[conv2dInputGradientKernel, generalConvInputGradientKernel].map((kernel) =>
    implement(kernel, (call, inputs, geometry) => {
      const [batch, height, width, channels] = geometry.inputShape;
      const [kernelHeight, kernelWidth, , outChannels] = geometry.weightShape;
      const dx = call.allocate(geometry.inputShape);
      multiply(
        call,
        {
          rows: batch * height * width,
          columns: channels,
          depth: kernelHeight * kernelWidth * outChannels,
          left: 'return upstreamEntry(row, k);',
          right: /* wgsl */ `
          let tap = k / p.outChannels;
          return weight[(tap * p.inChannels + column) * p.outChannels + k - tap * p.outChannels];`,
          store: 'dx[row * p.columns + column] = value;',
        },
        { inputs, outputs: { dx }, sizes: sizesOf(geometry), library: UPSTREAM },
      );
      return dx;
    }),
  ),

  ...[conv2dWeightGradientKernel, generalConvWeightGradientKernel].map((kernel) =>
    implement(kernel, (call, { x, dy }, geometry) =>
      weightGradient(
        call,
        { shape: geometry.weightShape, dy, input: 'return patchEntry(position, row);' },
        { inputs: { x }, sizes: sizesOf(geometry), library: PATCH },
      ),
    ),
  ),
];

import {
  conv2dInputGradientKernel,
  conv2dKernel,
  conv2dWeightGradientKernel,
  generalConvInputGradientKernel,
  generalConvKernel,
  generalConvWeightGradientKernel,
} from '@langevin/backend/kernels';
import { implement } from '../implement.js';
import { convolve, inputGradient, weightGradient } from '../wgsl/convolution.js';

export const convKernels = [
  implement(conv2dKernel, convolve),
  implement(generalConvKernel, convolve),
  implement(conv2dInputGradientKernel, inputGradient),
  implement(generalConvInputGradientKernel, inputGradient),
  implement(conv2dWeightGradientKernel, weightGradient),
  implement(generalConvWeightGradientKernel, weightGradient),
];

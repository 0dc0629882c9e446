import {
  depthwiseConvInputGradientKernel,
  depthwiseConvKernel,
  depthwiseConvWeightGradientKernel,
  type WindowGeometry,
} from '@langevin/backend/kernels';
import { sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { sumColumns } from '../wgsl/column-sums.js';
import { PATCH, sizesOf, UPSTREAM } from '../wgsl/window.js';

const withWeights = (geometry: WindowGeometry): Record<string, number> => ({
  ...sizesOf(geometry),
  weights: sizeOf({ shape: geometry.weightShape }),
});

/** Sums `entry` times the weight over the taps of one channel. */
const overTaps = (entry: string, start: string): string => /* wgsl */ `
  let channel = i % p.inChannels;
  var sum: f32 = ${start};
  for (var k = channel; k < p.weights; k += p.inChannels) { sum += ${entry}(i / p.inChannels, k) * weight(k); }
  y[i] = sum;`;

export const depthwiseConvKernels = [
  implement(depthwiseConvKernel, (call, inputs, geometry) =>
    call.map(
      geometry.outputShape,
      { inputs, sizes: withWeights(geometry), library: PATCH },
      overTaps('patchEntry', inputs.bias ? 'bias(channel)' : '0'),
    ),
  ),

  implement(depthwiseConvInputGradientKernel, (call, inputs, geometry) =>
    call.map(
      geometry.inputShape,
      { inputs, sizes: withWeights(geometry), library: UPSTREAM },
      overTaps('upstreamEntry', '0'),
    ),
  ),

  implement(depthwiseConvWeightGradientKernel, (call, inputs, geometry) => {
    const [height, width, channels] = geometry.weightShape;
    const dw = call.allocate(geometry.weightShape);
    sumColumns(
      call,
      { blocks: height * width, rows: inputs.dy.size / channels, columns: channels },
      [dw],
      { inputs, sizes: sizesOf(geometry), library: PATCH },
      /* wgsl */ `
      let term = unravel(i, p.rows, p.columns);
      return vec2f(patchEntry(term.y, term.x * p.columns + term.z) * dy(term.y * p.columns + term.z), 0);`,
    );
    return dw;
  }),
];

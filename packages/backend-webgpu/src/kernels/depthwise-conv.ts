import {
  depthwiseConvInputGradientKernel,
  depthwiseConvKernel,
  depthwiseConvWeightGradientKernel,
  type WindowGeometry,
} from '@langevin/backend/kernels';
import { sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { inRows, type Reach, through } from '../reach.js';
import { sumColumns } from '../wgsl/column-sums.js';
import { PATCH, reachesOf, sizesOf, UPSTREAM } from '../wgsl/window.js';

const withWeights = (geometry: WindowGeometry): Record<string, number> => ({
  ...sizesOf(geometry),
  weights: sizeOf({ shape: geometry.weightShape }),
});

const toPixels = ({ inputShape }: WindowGeometry): Reach => inRows(inputShape[3], 1);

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
      {
        inputs,
        sizes: withWeights(geometry),
        library: PATCH,
        reach: through(toPixels(geometry), { x: reachesOf(geometry).input }),
      },
      overTaps('patchEntry', inputs.bias ? 'bias(channel)' : '0'),
    ),
  ),

  implement(depthwiseConvInputGradientKernel, (call, inputs, geometry) =>
    call.map(
      geometry.inputShape,
      {
        inputs,
        sizes: withWeights(geometry),
        library: UPSTREAM,
        reach: through(toPixels(geometry), { dy: reachesOf(geometry).upstream }),
      },
      overTaps('upstreamEntry', '0'),
    ),
  ),

  implement(depthwiseConvWeightGradientKernel, (call, inputs, geometry) => {
    const [height, width, channels] = geometry.weightShape;
    const dw = call.allocate(geometry.weightShape);
    const { size } = inputs.dy;
    // Each tap passes over all of dy.
    const toEntries: Reach = (first, end) =>
      (first % size) + end - first > size ? [0, size] : [first % size, (first % size) + end - first];
    const reach = through(toPixels(geometry), { x: reachesOf(geometry).input, dy: inRows(1, channels) });
    sumColumns(
      call,
      { blocks: height * width, rows: size / channels, columns: channels },
      [dw],
      { inputs, sizes: sizesOf(geometry), library: PATCH, reach: through(toEntries, reach) },
      /* wgsl */ `
      let term = unravel(i, p.rows, p.columns);
      return vec2f(patchEntry(term.y, term.x * p.columns + term.z) * dy(term.y * p.columns + term.z), 0);`,
    );
    return dw;
  }),
];

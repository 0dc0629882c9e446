// Kernels that move entries between channels or pixels.
import {
  joinChannelsKernel,
  sliceChannelsKernel,
  sumPoolKernel,
  upsampleKernel,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { type Call, lastAxis } from '../call.js';
import { implement } from '../implement.js';
import { inRows, startingAt } from '../reach.js';

/**
 * Images of a new size. `value` gives entry `i`, at `row` and `column`, from `source` pixels of its image and channel.
 * Those lie in the two rows from `row`·`step` on.
 */
function resample(
  call: Call,
  x: tf.Tensor,
  { height, width, step, scale = 1 }: { height: number; width: number; step: number; scale?: number },
  value: string,
): tf.TensorInfo {
  const [batch, inHeight, inWidth, channels] = x.shape as number[];
  const startOf = (i: number): number => {
    const line = Math.floor(i / (width * channels));
    const row = Math.min(inHeight, Math.floor((line % height) * step));
    return (Math.floor(line / height) * inHeight + row) * inWidth * channels;
  };
  return call.map(
    [batch, height, width, channels],
    {
      inputs: { x },
      reach: { x: startingAt(startOf, 2 * inWidth * channels) },
      sizes: { inHeight, inWidth, height, width, channels },
      numbers: { scale },
      library: /* wgsl */ `
        fn source(i: i32, row: i32, column: i32) -> f32 {
          if (row >= p.inHeight || column >= p.inWidth) { return 0; }
          let image = i / (p.height * p.width * p.channels);
          return x(((image * p.inHeight + row) * p.inWidth + column) * p.channels + i % p.channels);
        }`,
    },
    /* wgsl */ `
    let row = i / (p.width * p.channels) % p.height;
    let column = i / p.channels % p.width;
    y[i] = p.scale * (${value});`,
  );
}

export const layoutKernels = [
  implement(joinChannelsKernel, (call, inputs) => {
    const [firstWidth, secondWidth] = [lastAxis(inputs.first), lastAxis(inputs.second)];
    const width = firstWidth + secondWidth;
    return call.map(
      inputs.first.shape.with(-1, width),
      {
        inputs,
        reach: { first: inRows(width, firstWidth), second: inRows(width, secondWidth) },
        sizes: { firstWidth, secondWidth },
      },
      /* wgsl */ `
      let row = i / (p.firstWidth + p.secondWidth);
      let channel = i % (p.firstWidth + p.secondWidth);
      if (channel < p.firstWidth) { y[i] = first(row * p.firstWidth + channel); }
      else { y[i] = second(row * p.secondWidth + channel - p.firstWidth); }`,
    );
  }),

  implement(sliceChannelsKernel, (call, { x }, { start, count }) =>
    call.map(
      x.shape.with(-1, count),
      {
        inputs: { x },
        reach: { x: inRows(count, lastAxis(x)) },
        sizes: { start, count, width: lastAxis(x) },
      },
      'y[i] = x(i / p.count * p.width + p.start + i % p.count);',
    ),
  ),

  implement(upsampleKernel, (call, { x }, size) =>
    resample(call, x, { ...size, step: 1 / 2 }, 'source(i, row / 2, column / 2)'),
  ),

  implement(sumPoolKernel, (call, { x }, { scale }) => {
    const [height, width] = x.shape.slice(1, 3).map((size) => Math.ceil(size / 2));
    return resample(
      call,
      x,
      { height, width, scale, step: 2 },
      /* wgsl */ `source(i, 2 * row, 2 * column) + source(i, 2 * row, 2 * column + 1)
        + source(i, 2 * row + 1, 2 * column) + source(i, 2 * row + 1, 2 * column + 1)`,
    );
  }),
];

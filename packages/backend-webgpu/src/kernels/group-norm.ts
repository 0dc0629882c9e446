// One workgroup takes one group of one sample.
import { groupNormGradientKernel, groupNormKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { lastAxis, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { sumColumns } from '../wgsl/column-sums.js';
import { CURVES } from '../wgsl/curves.js';
import { INPUT_GRADIENT, MOMENTS, STANDARDIZE } from '../wgsl/standardize.js';

function sizesOf(x: tf.Tensor, scale: tf.Tensor, groups: number): Record<string, number> {
  const channels = lastAxis(x);
  const sampleSize = sizeOf({ shape: x.shape.slice(1) });
  const affineStride = scale.rank === 1 ? 0 : channels;
  return {
    groups,
    channels,
    sampleSize,
    affineStride,
    groupWidth: channels / groups,
    count: sampleSize / groups,
  };
}

const LAYOUT = /* wgsl */ `${STANDARDIZE}
  fn entry(group: i32, n: i32) -> i32 {
    return group / p.groups * p.sampleSize + n / p.groupWidth * p.channels + group % p.groups * p.groupWidth + n % p.groupWidth;
  }
  // Where the scale and the shift of an entry are.
  fn affineOf(i: i32) -> i32 { return i / p.sampleSize * p.affineStride + i % p.channels; }`;

const BACKWARD = /* wgsl */ `
  fn savedMoments(group: i32) -> vec2f { return vec2f(statistics[2 * group], statistics[2 * group + 1]); }
  // The gradient of z = x̂·scale + shift.
  fn dz(i: i32, unit: f32, affine: i32) -> f32 { return dy[i] * slope(unit * scale[affine] + shift[affine]); }`;

export const groupNormKernels = [
  implement(groupNormKernel, (call, inputs, { groups, epsilon, activation }) => {
    const { x, scale } = inputs;
    const [y, statistics] = [call.allocate(x.shape), call.allocate([x.shape[0], groups, 2])];
    call.eachGroup(
      x.shape[0] * groups,
      {
        inputs,
        outputs: { y, statistics },
        sizes: sizesOf(x, scale, groups),
        numbers: { epsilon },
        library: LAYOUT + MOMENTS + CURVES[activation],
      },
      /* wgsl */ `
      let moments = momentsOf(group, lane);
      if (lane < 2) { statistics[2 * group + lane] = moments[lane]; }
      for (var n = lane; n < p.count; n += LANES) {
        let i = entry(group, n);
        let affine = affineOf(i);
        y[i] = activation(standardized(i, moments) * scale[affine] + shift[affine]);
      }`,
    );
    return [y, statistics];
  }),

  implement(groupNormGradientKernel, (call, inputs, { groups, activation }) => {
    const { x, scale } = inputs;
    const sizes = sizesOf(x, scale, groups);
    const library = LAYOUT + BACKWARD + CURVES[activation];
    const [dx, dScale, dShift] = [x, scale, scale].map(({ shape }) => call.allocate(shape));
    call.eachGroup(
      x.shape[0] * groups,
      {
        inputs,
        outputs: { dx },
        sizes,
        library: /* wgsl */ `${library}${INPUT_GRADIENT}
          fn unitGradient(i: i32, unit: f32) -> f32 {
            let affine = affineOf(i);
            return dz(i, unit, affine) * scale[affine];
          }`,
      },
      'writeInputGradient(group, lane, savedMoments(group));',
    );
    sumColumns(
      call,
      { blocks: scale.size / sizes.channels, rows: x.size / scale.size, columns: sizes.channels },
      [dScale, dShift],
      { inputs, sizes, library },
      /* wgsl */ `
      let unit = standardized(i, savedMoments(i / p.sampleSize * p.groups + i % p.channels / p.groupWidth));
      return dz(i, unit, affineOf(i)) * vec2f(unit, 1);`,
    );
    return [dx, dScale, dShift];
  }),
];

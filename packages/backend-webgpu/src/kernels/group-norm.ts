// A workgroup takes a slice of one group of one sample. With several slices, a first dispatch sums up each of them.
// The slices follow from a sample's shape, so its bits do not depend on the batch.
import { groupNormGradientKernel, groupNormKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { type Arguments, type Call, lastAxis, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { type Reach, reaching } from '../reach.js';
import { LANES } from '../shader.js';
import { sumColumns } from '../wgsl/column-sums.js';
import { CURVES } from '../wgsl/curves.js';

const SLICE_ENTRIES = 2048;

function sizesOf(call: Call, x: tf.Tensor, scale: tf.Tensor, groups: number): Record<string, number> {
  const channels = lastAxis(x);
  const sampleSize = sizeOf({ shape: x.shape.slice(1) });
  const count = sampleSize / groups;
  const fewest = Math.max(count / SLICE_ENTRIES, (2 * sampleSize) / call.backend.pool.pageSize);
  // One lane reads the sums of each slice.
  const slices = Math.max(1, Math.min(LANES, Math.ceil(fewest)));
  return {
    ...{ groups, channels, sampleSize, count, slices },
    affineStride: scale.rank === 1 ? 0 : channels,
    groupWidth: channels / groups,
    sliceCount: Math.ceil(count / slices),
  };
}

const LAYOUT = /* wgsl */ `
  fn countIn(slice: i32) -> i32 { return clamp(p.count - slice * p.sliceCount, 0, p.sliceCount); }`;

// Neighbouring workgroups take the groups of one slice, which share their pixels.
const PLACE = /* wgsl */ `
  let whole = group / (p.groups * p.slices) * p.groups + group % p.groups;
  let slice = group / p.groups % p.slices;
  let firstChannel = whole % p.groups * p.groupWidth;
  let origin = whole / p.groups * p.sampleSize + firstChannel;
  let affineOrigin = whole / p.groups * p.affineStride + firstChannel;`;

function reachOf({
  groups,
  slices,
  sliceCount,
  groupWidth,
  channels,
  sampleSize,
}: Record<string, number>): Reach {
  const edgeOf = (group: number, side: 0 | 1): number => {
    const slice = Math.floor(group / groups);
    const pixel = (side ? Math.ceil : Math.floor)((((slice % slices) + side) * sliceCount) / groupWidth);
    return Math.floor(slice / slices) * sampleSize + Math.min(sampleSize, pixel * channels);
  };
  return (first, end) => [edgeOf(first, 0), edgeOf(end - 1, 1)];
}

/** Runs `body` for the lane's entries `i` of the slice, whose scale and shift are at `affine`. */
const eachEntry = (body: string): string => /* wgsl */ `
  for (var n = slice * p.sliceCount + lane; n < slice * p.sliceCount + countIn(slice); n += LANES) {
    let pixel = n / p.groupWidth;
    let channel = n - pixel * p.groupWidth;
    let i = origin + pixel * p.channels + channel;
    let affine = affineOrigin + channel;
    ${body}
  }`;

/** The slice's sum, and its squares about its own mean: E[x²] − E[x]² would cancel when the mean is large. */
const MOMENTS_OF_SLICE = /* wgsl */ `
  var sums = vec2f();
  ${eachEntry('sums.x += x(i);')}
  sums.x = sumOfLanes(lane, sums.x);
  let centre = sums.x / f32(max(1, countIn(slice)));
  ${eachEntry('sums.y += (x(i) - centre) * (x(i) - centre);')}
  sums.y = sumOfLanes(lane, sums.y);`;

/** Chan et al. 1979. */
const JOIN_MOMENTS = /* wgsl */ `
  let sum = sumOfLanes(lane, own.x);
  let share = f32(countIn(lane));
  let gap = own.x / max(1, share) - sum / f32(p.count);
  let sums = vec2f(sum, sumOfLanes(lane, own.y + share * gap * gap));`;

const JOIN_SUMS = 'let sums = vec2f(sumOfLanes(lane, own.x), sumOfLanes(lane, own.y));';

const BACKWARD = /* wgsl */ `
  // x̂, and the gradient of z = x̂·scale + shift.
  fn unitAndDz(i: i32, whole: i32, affine: i32) -> vec2f {
    let unit = (x(i) - statistics(2 * whole)) * statistics(2 * whole + 1);
    return vec2f(unit, dy(i) * slope(unit * scale(affine) + shift(affine)));
  }`;

/** Σg and Σg·x̂, where g is the gradient of x̂. */
const GRADIENT_SUMS = /* wgsl */ `
  var sums = vec2f();
  ${eachEntry('let both = unitAndDz(i, whole, affine); sums += both.y * scale(affine) * vec2f(1, both.x);')}
  sums = vec2f(sumOfLanes(lane, sums.x), sumOfLanes(lane, sums.y));`;

/** Runs `use` with the `sums` of the whole group. `ofSlice` gives a slice's, and `join` joins each lane's `own`. */
function withSums(
  call: Call,
  x: tf.Tensor,
  given: Arguments,
  { ofSlice, join, use }: Record<'ofSlice' | 'join' | 'use', string>,
): void {
  const sizes = given.sizes as Record<string, number>;
  const { groups, slices } = sizes;
  const args = { ...given, reach: reaching(['x', 'y', 'dy', 'dx'], reachOf(sizes)) };
  const workgroups = x.shape[0] * groups * slices;
  if (slices === 1) {
    call.eachGroup(workgroups, args, PLACE + ofSlice + use);
    return;
  }
  const partial = call.allocate([workgroups, 2]);
  call.eachGroup(
    workgroups,
    { ...args, outputs: { partial } },
    `${PLACE}${ofSlice} if (lane < 2) { partial[2 * (whole * p.slices + slice) + lane] = sums[lane]; }`,
  );
  call.eachGroup(
    workgroups,
    { ...args, inputs: { ...args.inputs, partial } },
    /* wgsl */ `${PLACE}
    let at = 2 * (whole * p.slices + lane);
    var own = vec2f();
    if (lane < p.slices) { own = vec2f(partial(at), partial(at + 1)); }
    ${join}${use}`,
  );
}

export const groupNormKernels = [
  implement(groupNormKernel, (call, inputs, { groups, epsilon, activation }) => {
    const { x, scale } = inputs;
    const [y, statistics] = [call.allocate(x.shape), call.allocate([x.shape[0], groups, 2])];
    const [sizes, library] = [sizesOf(call, x, scale, groups), LAYOUT + CURVES[activation]];
    withSums(
      call,
      x,
      { label: 'group norm', inputs, outputs: { y, statistics }, sizes, numbers: { epsilon }, library },
      {
        ofSlice: MOMENTS_OF_SLICE,
        join: JOIN_MOMENTS,
        use: /* wgsl */ `
          let moments = vec2f(sums.x / f32(p.count), inverseSqrt(sums.y / f32(p.count) + p.epsilon));
          if (slice == 0 && lane < 2) { statistics[2 * whole + lane] = moments[lane]; }
          ${eachEntry('y[i] = activation((x(i) - moments.x) * moments.y * scale(affine) + shift(affine));')}`,
      },
    );
    return [y, statistics];
  }),

  implement(groupNormGradientKernel, (call, inputs, { groups, activation }) => {
    const { x, scale } = inputs;
    const [sizes, library] = [sizesOf(call, x, scale, groups), LAYOUT + BACKWARD + CURVES[activation]];
    const [dx, dScale, dShift] = [x, scale, scale].map(({ shape }) => call.allocate(shape));
    withSums(
      call,
      x,
      { label: 'group norm', inputs, outputs: { dx }, sizes, library },
      {
        ofSlice: GRADIENT_SUMS,
        join: JOIN_SUMS,
        // dx = (g − mean(g) − x̂·mean(g·x̂)) / deviation.
        use: /* wgsl */ `
          let means = sums / f32(p.count);
          ${eachEntry(/* wgsl */ `
            let both = unitAndDz(i, whole, affine);
            dx[i] = (both.y * scale(affine) - means.x - both.x * means.y) * statistics(2 * whole + 1);`)}`,
      },
    );
    sumColumns(
      call,
      { blocks: scale.size / sizes.channels, rows: x.size / scale.size, columns: sizes.channels },
      [dScale, dShift],
      { inputs, sizes, library, reach: reaching(['x', 'dy']) },
      /* wgsl */ `
      let sample = i / p.sampleSize;
      let channel = i % p.channels;
      let both = unitAndDz(i, sample * p.groups + channel / p.groupWidth, sample * p.affineStride + channel);
      return both.y * vec2f(both.x, 1);`,
    );
    return [dx, dScale, dShift];
  }),
];

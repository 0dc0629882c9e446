import { Activation, activationValue } from '../activation';
import { addToTotals, PIXEL_BLOCK, TABLE_ALIGNMENT, totalOf, widenHigh, widenLow } from '../channel-totals';
import { Address, at, blocksOf, roundUp, scratch } from '../memory';
import { Loop, native } from '../native';
import { zeroRun } from '../runs';
import { add, mulAdd, read, splat, storeFirst, sub } from '../vector';

/** Σx and Σx² of each channel. Each block is summed around its first pixel, so a large mean costs no precision. */
function sumMoments(
  sums: Address,
  squares: Address,
  x: Address,
  pixels: i32,
  channels: i32,
  count: i32,
): void {
  if (native(Loop.SumMoments, sums, squares, x, pixels, channels, count)) return;
  for (let first = 0; first < pixels; first += PIXEL_BLOCK) {
    const rows = min(PIXEL_BLOCK, pixels - first);
    for (let c = 0; c < count; c += 4) {
      const column = at(x, first * channels + c);
      const pivot = read(column, 0);
      let sum = splat(0);
      let square = splat(0);
      let index = 0;
      do {
        const gap = sub(read(column, index), pivot);
        sum = add(sum, gap);
        square = mulAdd(gap, gap, square);
        index += channels;
      } while (index < rows * channels);
      // With s = Σ(x − p): Σx = s + n·p, and Σx² = Σ(x − p)² + p·(s + Σx).
      const n = f64x2.splat(<f64>rows);
      const low = f64x2.add(widenLow(sum), f64x2.mul(n, widenLow(pivot)));
      const high = f64x2.add(widenHigh(sum), f64x2.mul(n, widenHigh(pivot)));
      addToTotals(sums, c, low, high);
      addToTotals(
        squares,
        c,
        f64x2.add(widenLow(square), f64x2.mul(widenLow(pivot), f64x2.add(widenLow(sum), low))),
        f64x2.add(widenHigh(square), f64x2.mul(widenHigh(pivot), f64x2.add(widenHigh(sum), high))),
      );
    }
  }
}

/** y = activation((x − mean)·gain + shift) for up to four channels, down a block of pixels. */
// @inline
function normalizeColumn(
  y: Address,
  x: Address,
  mean: v128,
  gain: v128,
  shift: v128,
  size: i32,
  channels: i32,
  lanes: i32,
  kind: Activation,
): void {
  let index = 0;
  do {
    storeFirst(at(y, index), activationValue(mulAdd(sub(read(x, index), mean), gain, shift), kind), lanes);
    index += channels;
  } while (index < size);
}

function normalize(
  y: Address,
  x: Address,
  means: Address,
  gains: Address,
  shifts: Address,
  pixels: i32,
  channels: i32,
  count: i32,
  kind: Activation,
): void {
  if (native(Loop.Normalize, y, x, means, gains, shifts, pixels, channels, count, kind)) return;
  for (let first = 0; first < pixels; first += PIXEL_BLOCK) {
    const size = min(PIXEL_BLOCK, pixels - first) * channels;
    for (let c = 0; c < count; c += 4) {
      const to = at(y, first * channels + c);
      const source = at(x, first * channels + c);
      const mean = read(means, c);
      const gain = read(gains, c);
      const shift = read(shifts, c);
      const isWhole = c + 4 <= count;
      // Constant arguments give the usual cases a loop without branches.
      if (isWhole && kind === Activation.Silu)
        normalizeColumn(to, source, mean, gain, shift, size, channels, 4, Activation.Silu);
      else if (isWhole && kind === Activation.Identity)
        normalizeColumn(to, source, mean, gain, shift, size, channels, 4, Activation.Identity);
      else normalizeColumn(to, source, mean, gain, shift, size, channels, count - c, kind);
    }
  }
}

/** An item is `groupBlock` groups of one sample. `affineStride` is 0 when all samples share scale and shift. */
export function groupNorm(
  begin: i32,
  end: i32,
  y: Address,
  statistics: Address,
  x: Address,
  scale: Address,
  shift: Address,
  affineStride: i32,
  pixels: i32,
  channels: i32,
  groups: i32,
  groupBlock: i32,
  epsilon: f64,
  kind: i32,
): void {
  const groupWidth = channels / groups;
  const blocks = blocksOf(groups, groupBlock);
  const pitch = roundUp(groupBlock * groupWidth, TABLE_ALIGNMENT);
  const sums = scratch;
  const squares = at(scratch, 2 * pitch);
  const means = at(scratch, 4 * pitch);
  const gains = at(scratch, 5 * pitch);
  const size = <f64>pixels * <f64>groupWidth;
  for (let item = begin; item < end; item++) {
    const sample = item / blocks;
    const firstGroup = (item % blocks) * groupBlock;
    const count = min(groupBlock, groups - firstGroup) * groupWidth;
    const corner = sample * pixels * channels + firstGroup * groupWidth;
    const affine = sample * affineStride + firstGroup * groupWidth;
    zeroRun(scratch, 6 * pitch);
    sumMoments(sums, squares, at(x, corner), pixels, channels, count);
    for (let first = 0; first < count; first += groupWidth) {
      let sum: f64 = 0;
      let square: f64 = 0;
      for (let c = first; c < first + groupWidth; c++) {
        sum += totalOf(sums, c);
        square += totalOf(squares, c);
      }
      const mean = sum / size;
      const inverseDeviation = <f32>(1 / sqrt<f64>(max<f64>(square / size - mean * mean, 0) + epsilon));
      const entry = at(statistics, 2 * (sample * groups + firstGroup + first / groupWidth));
      store<f32>(entry, <f32>mean);
      store<f32>(entry, inverseDeviation, 4);
      for (let c = first; c < first + groupWidth; c++) {
        store<f32>(at(means, c), <f32>mean);
        store<f32>(at(gains, c), inverseDeviation * load<f32>(at(scale, affine + c)));
      }
    }
    normalize(at(y, corner), at(x, corner), means, gains, at(shift, affine), pixels, channels, count, kind);
  }
}

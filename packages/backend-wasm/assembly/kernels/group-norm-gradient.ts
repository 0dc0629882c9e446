import { Activation, activationSlope } from '../activation';
import { addToTotals, PIXEL_BLOCK, TABLE_ALIGNMENT, totalOf, widenHigh, widenLow } from '../channel-totals';
import { Address, at, blocksOf, roundUp, scratch } from '../memory';
import { Loop, native } from '../native';
import { zeroRun } from '../runs';
import { add, mul, mulAdd, read, splat, storeFirst, sub } from '../vector';

/** dz = dy·activation′((x − mean)·gain + shift) for up to four channels, down a block of pixels. */
// @inline
function writeSlopeColumn(
  dz: Address,
  dy: Address,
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
    const slope = activationSlope(mulAdd(sub(read(x, index), mean), gain, shift), kind);
    storeFirst(at(dz, index), mul(read(dy, index), slope), lanes);
    index += channels;
  } while (index < size);
}

/** Constant arguments give the usual case a loop without branches. */
function writeSlopes(
  dz: Address,
  dy: Address,
  x: Address,
  means: Address,
  gains: Address,
  shifts: Address,
  size: i32,
  channels: i32,
  count: i32,
  kind: Activation,
): void {
  for (let c = 0; c < count; c += 4) {
    const mean = read(means, c);
    const gain = read(gains, c);
    const shift = read(shifts, c);
    if (c + 4 <= count && kind === Activation.Silu)
      writeSlopeColumn(at(dz, c), at(dy, c), at(x, c), mean, gain, shift, size, channels, 4, Activation.Silu);
    else writeSlopeColumn(at(dz, c), at(dy, c), at(x, c), mean, gain, shift, size, channels, count - c, kind);
  }
}

/** Adds each channel's Σdz and Σdz·(x − mean) over a block of pixels. */
function sumProducts(
  sums: Address,
  products: Address,
  dz: Address,
  x: Address,
  means: Address,
  size: i32,
  channels: i32,
  count: i32,
): void {
  for (let c = 0; c < count; c += 4) {
    const mean = read(means, c);
    let sum = splat(0);
    let product = splat(0);
    let index = c;
    do {
      const gradient = read(dz, index);
      sum = add(sum, gradient);
      product = mulAdd(gradient, sub(read(x, index), mean), product);
      index += channels;
    } while (index < size);
    addToTotals(sums, c, widenLow(sum), widenHigh(sum));
    addToTotals(products, c, widenLow(product), widenHigh(product));
  }
}

/** Writes dz unless it is dy, and adds up `sumProducts`, a block of pixels at a time. */
function sumSlopes(
  sums: Address,
  products: Address,
  dz: Address,
  dy: Address,
  x: Address,
  means: Address,
  gains: Address,
  shifts: Address,
  pixels: i32,
  channels: i32,
  count: i32,
  kind: Activation,
): void {
  if (native(Loop.SumSlopes, sums, products, dz, dy, x, means, gains, shifts, pixels, channels, count, kind))
    return;
  for (let first = 0; first < pixels; first += PIXEL_BLOCK) {
    const size = min(PIXEL_BLOCK, pixels - first) * channels;
    const block = first * channels;
    if (kind !== Activation.Identity)
      writeSlopes(
        at(dz, block),
        at(dy, block),
        at(x, block),
        means,
        gains,
        shifts,
        size,
        channels,
        count,
        kind,
      );
    sumProducts(sums, products, at(dz, block), at(x, block), means, size, channels, count);
  }
}

/** dx = gain·dz − offset − tilt·(x − mean), by channel. */
function writeInputGradient(
  dx: Address,
  dz: Address,
  x: Address,
  means: Address,
  gains: Address,
  offsets: Address,
  tilts: Address,
  pixels: i32,
  channels: i32,
  count: i32,
): void {
  if (native(Loop.GroupNormInputGradient, dx, dz, x, means, gains, offsets, tilts, pixels, channels, count))
    return;
  for (let first = 0; first < pixels; first += PIXEL_BLOCK) {
    const blockEnd = min(first + PIXEL_BLOCK, pixels) * channels;
    for (let c = 0; c < count; c += 4) {
      const mean = read(means, c);
      const gain = read(gains, c);
      const offset = read(offsets, c);
      const tilt = read(tilts, c);
      let index = first * channels + c;
      do {
        const along = mulAdd(sub(read(x, index), mean), tilt, offset);
        storeFirst(at(dx, index), sub(mul(read(dz, index), gain), along), count - c);
        index += channels;
      } while (index < blockEnd);
    }
  }
}

/** Items are as in `groupNorm`. The gradients of scale and shift are written for each sample. */
export function groupNormGradient(
  begin: i32,
  end: i32,
  dx: Address,
  dScale: Address,
  dShift: Address,
  x: Address,
  scale: Address,
  shift: Address,
  statistics: Address,
  dy: Address,
  affineStride: i32,
  pixels: i32,
  channels: i32,
  groups: i32,
  groupBlock: i32,
  kind: i32,
): void {
  const groupWidth = channels / groups;
  const blocks = blocksOf(groups, groupBlock);
  const pitch = roundUp(groupBlock * groupWidth, TABLE_ALIGNMENT);
  const sums = scratch;
  const products = at(scratch, 2 * pitch);
  const means = at(scratch, 4 * pitch);
  const gains = at(scratch, 5 * pitch);
  const offsets = at(scratch, 6 * pitch);
  const tilts = at(scratch, 7 * pitch);
  const size = <f64>pixels * <f64>groupWidth;
  // The gradient before the activation waits in dx.
  const dz = kind === Activation.Identity ? dy : dx;
  for (let item = begin; item < end; item++) {
    const sample = item / blocks;
    const firstGroup = (item % blocks) * groupBlock;
    const firstChannel = firstGroup * groupWidth;
    const count = min(groupBlock, groups - firstGroup) * groupWidth;
    const corner = sample * pixels * channels + firstChannel;
    const affine = sample * affineStride + firstChannel;
    const entries = at(statistics, 2 * (sample * groups + firstGroup));
    zeroRun(scratch, 8 * pitch);
    for (let c = 0; c < count; c++) {
      const entry = at(entries, 2 * (c / groupWidth));
      store<f32>(at(means, c), load<f32>(entry));
      store<f32>(at(gains, c), load<f32>(entry, 4) * load<f32>(at(scale, affine + c)));
    }
    sumSlopes(
      sums,
      products,
      at(dz, corner),
      at(dy, corner),
      at(x, corner),
      means,
      gains,
      at(shift, affine),
      pixels,
      channels,
      count,
      kind,
    );
    for (let first = 0; first < count; first += groupWidth) {
      const inverseDeviation = <f64>load<f32>(at(entries, 2 * (first / groupWidth)), 4);
      let offset: f64 = 0;
      let tilt: f64 = 0;
      for (let c = first; c < first + groupWidth; c++) {
        const gain = <f64>load<f32>(at(gains, c));
        offset += gain * totalOf(sums, c);
        tilt += gain * totalOf(products, c);
        store<f32>(at(dShift, sample * channels + firstChannel + c), <f32>totalOf(sums, c));
        store<f32>(
          at(dScale, sample * channels + firstChannel + c),
          <f32>(totalOf(products, c) * inverseDeviation),
        );
      }
      for (let c = first; c < first + groupWidth; c++) {
        store<f32>(at(offsets, c), <f32>(offset / size));
        store<f32>(at(tilts, c), <f32>((tilt * inverseDeviation * inverseDeviation) / size));
      }
    }
    writeInputGradient(
      at(dx, corner),
      at(dz, corner),
      at(x, corner),
      means,
      gains,
      offsets,
      tilts,
      pixels,
      channels,
      count,
    );
  }
}

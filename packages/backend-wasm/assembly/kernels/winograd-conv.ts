import { gemm } from '../gemm';
import { Address, at, atOrZeros, blocksOf, roundUp, ZEROS } from '../memory';
import { add, mulAdd, read, splat, storeFirst, sub, times, write } from '../vector';
import { CELL, LINE, MAX_CHANNELS, PLANE, planeSet, staging, transformInput } from '../winograd';

/** Output channels whose transformed weights are held at once. */
const WEIGHT_COLUMNS = 32;

// @inline
function writeG(to: Address, step: i32, g0: v128, g1: v128, g2: v128): void {
  write(to, 0, times(g0, 0.25));
  write(to, 5 * step, g2);
  const ends = times(add(g0, g2), -1.0 / 6);
  const middle = times(g1, 1.0 / 6);
  write(to, step, sub(ends, middle));
  write(to, 2 * step, add(ends, middle));
  const farEnds = mulAdd(g0, splat(1.0 / 24), times(g2, 1.0 / 6));
  const farMiddle = times(middle, 0.5);
  write(to, 3 * step, add(farEnds, farMiddle));
  write(to, 4 * step, sub(farEnds, farMiddle));
}

/** G·g·Gᵀ. Doing this in every task costs less than reading four times the weights from main memory. */
function transformWeights(
  to: Address,
  weight: Address,
  tap: i32,
  stride: i32,
  rows: i32,
  columns: i32,
): void {
  const stage = staging();
  for (let row = 0; row < rows; row++) {
    for (let x = 0; x < 3; x++) {
      for (let c = 0; c < columns; c += 4) {
        const g = at(weight, x * tap + row * stride + c);
        writeG(at(stage, x * CELL + c), LINE, read(g, 0), read(g, 3 * tap), read(g, 6 * tap));
      }
    }
    for (let y = 0; y < 6; y++) {
      for (let c = 0; c < columns; c += 4) {
        const g = at(stage, y * LINE + c);
        writeG(
          at(to, y * 6 * PLANE + row * columns + c),
          PLANE,
          read(g, 0),
          read(g, CELL),
          read(g, 2 * CELL),
        );
      }
    }
  }
}

/** Aᵀ·M, into the staging area. */
function reduceColumns(products: Address, count: i32): void {
  const stage = staging();
  for (let column = 0; column < 6; column++) {
    for (let c = 0; c < count; c += 4) {
      const m = at(products, column * PLANE + c);
      const m1 = read(m, 6 * PLANE);
      const m2 = read(m, 12 * PLANE);
      const m3 = read(m, 18 * PLANE);
      const m4 = read(m, 24 * PLANE);
      const nearSum = add(m1, m2);
      const nearGap = sub(m1, m2);
      const farSum = add(m3, m4);
      const farGap = sub(m3, m4);
      const to = at(stage, column * CELL + c);
      write(to, 0, add(add(nearSum, farSum), read(m, 0)));
      write(to, LINE, add(add(farGap, farGap), nearGap));
      write(to, 2 * LINE, mulAdd(farSum, splat(4), nearSum));
      write(to, 3 * LINE, add(mulAdd(farGap, splat(8), nearGap), read(m, 30 * PLANE)));
    }
  }
}

/** One staged line times A, plus the addends, as up to four pixels of y. */
// @inline
function finishRow(
  y: Address,
  line: Address,
  bias: Address,
  shift: Address,
  residual: Address,
  pixels: i32,
  channels: i32,
  count: i32,
): void {
  const residualStep = residual === ZEROS ? 0 : channels;
  for (let c = 0; c < count; c += 4) {
    const m = at(line, c);
    // Position 1 enters every pixel with weight 1, so it carries what they all share.
    const m1 = add(read(m, CELL), add(read(bias, c), read(shift, c)));
    const m2 = read(m, 2 * CELL);
    const m3 = read(m, 3 * CELL);
    const m4 = read(m, 4 * CELL);
    const nearSum = add(m1, m2);
    const nearGap = sub(m1, m2);
    const farSum = add(m3, m4);
    const farGap = sub(m3, m4);
    const to = at(y, c);
    const extra = at(residual, c);
    const y0 = add(add(add(nearSum, farSum), read(m, 0)), read(extra, 0));
    const y1 = add(add(farGap, farGap), nearGap);
    const y2 = mulAdd(farSum, splat(4), nearSum);
    const y3 = add(mulAdd(farGap, splat(8), nearGap), read(m, 5 * CELL));
    const lanes = count - c;
    if (lanes >= 4 && pixels >= 4) {
      write(to, 0, y0);
      write(to, channels, add(y1, read(extra, residualStep)));
      write(to, 2 * channels, add(y2, read(extra, 2 * residualStep)));
      write(to, 3 * channels, add(y3, read(extra, 3 * residualStep)));
      continue;
    }
    storeFirst(to, y0, lanes);
    if (pixels > 1) storeFirst(at(to, channels), add(y1, read(extra, residualStep)), lanes);
    if (pixels > 2) storeFirst(at(to, 2 * channels), add(y2, read(extra, 2 * residualStep)), lanes);
    if (pixels > 3) storeFirst(at(to, 3 * channels), add(y3, read(extra, 3 * residualStep)), lanes);
  }
}

/** A 3×3 convolution at stride 1. An item is `tileBlock` tiles by `channelBlock` output channels. */
export function winogradConv(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  weight: Address,
  bias: Address,
  shift: Address,
  residual: Address,
  batch: i32,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
  outChannels: i32,
  padding: i32,
  tileBlock: i32,
  channelBlock: i32,
): void {
  const inputs = planeSet(0);
  const weights = planeSet(1);
  const products = planeSet(2);
  const across = blocksOf(outWidth, 4);
  const perImage = across * blocksOf(outHeight, 4);
  const channelBlocks = blocksOf(outChannels, channelBlock);
  for (let item = begin; item < end; item++) {
    const firstTile = (item / channelBlocks) * tileBlock;
    const tiles = min(tileBlock, batch * perImage - firstTile);
    const firstOut = (item % channelBlocks) * channelBlock;
    const outCount = min(channelBlock, outChannels - firstOut);
    const outPitch = roundUp(outCount, 8);
    for (let firstIn = 0; firstIn < channels; firstIn += MAX_CHANNELS) {
      const inCount = min(MAX_CHANNELS, channels - firstIn);
      const inPitch = roundUp(inCount, 4);
      for (let tile = 0; tile < tiles; tile++) {
        const place = (firstTile + tile) % perImage;
        const image = at(x, ((firstTile + tile) / perImage) * height * width * channels + firstIn);
        const top = 4 * (place / across) - padding;
        const left = 4 * (place % across) - padding;
        transformInput(at(inputs, tile * inPitch), image, top, left, height, width, channels, inCount);
      }
      for (let column = 0; column < outPitch; column += WEIGHT_COLUMNS) {
        const columns = min(WEIGHT_COLUMNS, outPitch - column);
        const corner = at(weight, firstIn * outChannels + firstOut + column);
        transformWeights(weights, corner, channels * outChannels, outChannels, inCount, columns);
        for (let plane = 0; plane < 36 * PLANE; plane += PLANE) {
          const sum = at(products, plane + column);
          const start = firstIn === 0 ? ZEROS : sum;
          gemm(
            sum,
            outPitch,
            start,
            outPitch,
            at(inputs, plane),
            inPitch,
            1,
            at(weights, plane),
            columns,
            tiles,
            columns,
            inCount,
          );
        }
      }
    }
    const biases = atOrZeros(bias, firstOut);
    for (let tile = 0; tile < tiles; tile++) {
      const sample = (firstTile + tile) / perImage;
      const place = (firstTile + tile) % perImage;
      const top = 4 * (place / across);
      const left = 4 * (place % across);
      const shifts = atOrZeros(shift, sample * outChannels + firstOut);
      reduceColumns(at(products, tile * outPitch), outCount);
      for (let row = 0; row < min(4, outHeight - top); row++) {
        const offset = ((sample * outHeight + top + row) * outWidth + left) * outChannels + firstOut;
        const line = at(staging(), row * LINE);
        finishRow(
          at(y, offset),
          line,
          biases,
          shifts,
          atOrZeros(residual, offset),
          outWidth - left,
          outChannels,
          outCount,
        );
      }
    }
  }
}

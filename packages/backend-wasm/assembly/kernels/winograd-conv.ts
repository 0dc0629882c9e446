import { gemm, PANEL } from '../gemm';
import { Address, at, atOrZeros, blocksOf, roundUp, ZEROS } from '../memory';
import { holdLoops, Loop, native, releaseLoops } from '../native';
import { firstTileAt, leftOf, listTiles, sampleOf, tileCountAt, topOf } from '../tile-list';
import { add, mulAdd, read, splat, storeFirst, sub, write } from '../vector';
import {
  CELL,
  CELL_BYTES,
  LINE,
  MAX_CHANNELS,
  MAX_TILES,
  PLANE,
  PLANE_BYTES,
  planeSet,
  staging,
  transformInput,
} from '../winograd';
import { prefetchWeights, transformWeightBlock, WEIGHT_BLOCK, WEIGHT_PLANE } from '../winograd-weights';

/** Adds `depth` input channels to the products of one panel. `isFirst` starts the sums. */
function multiplyPlanes(
  products: Address,
  outPitch: i32,
  isFirst: bool,
  inputs: Address,
  inPitch: i32,
  weights: Address,
  columns: i32,
  depth: i32,
): void {
  for (let position = 0; position < 36; position++) {
    const first = firstTileAt(position);
    const sum = at(products, position * PLANE + first * outPitch);
    gemm(
      sum,
      outPitch,
      isFirst ? ZEROS : sum,
      outPitch,
      at(inputs, position * PLANE + first * inPitch),
      inPitch,
      1,
      at(weights, position * WEIGHT_PLANE),
      PANEL,
      tileCountAt(position),
      columns,
      depth,
    );
  }
}

/** Aᵀ·M, into the staging area. */
function reduceColumns(products: Address, count: i32): void {
  const stage = staging();
  for (let column = 0; column < 6; column++) {
    let c = 0;
    do {
      const m = at(products, column * PLANE + c);
      const m1 = v128.load(m, 6 * PLANE_BYTES);
      const m2 = v128.load(m, 12 * PLANE_BYTES);
      const m3 = v128.load(m, 18 * PLANE_BYTES);
      const m4 = v128.load(m, 24 * PLANE_BYTES);
      const nearSum = add(m1, m2);
      const nearGap = sub(m1, m2);
      const farSum = add(m3, m4);
      const farGap = sub(m3, m4);
      const to = at(stage, column * CELL + c);
      write(to, 0, add(add(nearSum, farSum), read(m, 0)));
      write(to, LINE, add(add(farGap, farGap), nearGap));
      write(to, 2 * LINE, mulAdd(farSum, splat(4), nearSum));
      write(to, 3 * LINE, add(mulAdd(farGap, splat(8), nearGap), v128.load(m, 30 * PLANE_BYTES)));
      c += 4;
    } while (c < count);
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
  isWhole: bool,
): void {
  const residualStep = residual === ZEROS ? 0 : channels;
  let c = 0;
  do {
    const m = at(line, c);
    // Position 1 enters every pixel with weight 1, so it carries what they all share.
    const m1 = add(v128.load(m, CELL_BYTES), add(read(bias, c), read(shift, c)));
    const m2 = v128.load(m, 2 * CELL_BYTES);
    const m3 = v128.load(m, 3 * CELL_BYTES);
    const m4 = v128.load(m, 4 * CELL_BYTES);
    const nearSum = add(m1, m2);
    const nearGap = sub(m1, m2);
    const farSum = add(m3, m4);
    const farGap = sub(m3, m4);
    const to = at(y, c);
    const extra = at(residual, c);
    const y0 = add(add(nearSum, farSum), read(m, 0));
    const y1 = add(add(farGap, farGap), nearGap);
    const y2 = mulAdd(farSum, splat(4), nearSum);
    const y3 = add(mulAdd(farGap, splat(8), nearGap), v128.load(m, 5 * CELL_BYTES));
    const lanes = isWhole ? 4 : count - c;
    storeFirst(to, add(y0, read(extra, 0)), lanes);
    if (pixels > 1) storeFirst(at(to, channels), add(y1, read(extra, residualStep)), lanes);
    if (pixels > 2) storeFirst(at(to, 2 * channels), add(y2, read(extra, 2 * residualStep)), lanes);
    if (pixels > 3) storeFirst(at(to, 3 * channels), add(y3, read(extra, 3 * residualStep)), lanes);
    c += 4;
  } while (c < count);
}

/** Aᵀ·M·A plus the addends, as `rows` by `pixels` of y. `down` is the distance between rows. */
function finishTile(
  y: Address,
  products: Address,
  bias: Address,
  shift: Address,
  residual: Address,
  rows: i32,
  pixels: i32,
  down: i32,
  channels: i32,
  count: i32,
): void {
  if (native(Loop.FinishTile, y, products, bias, shift, residual, rows, pixels, down, channels, count))
    return;
  reduceColumns(products, count);
  const whole = count & ~3;
  for (let row = 0; row < rows; row++) {
    const to = at(y, row * down);
    const line = at(staging(), row * LINE);
    const extra = atOrZeros(residual, row * down);
    // Constant arguments give the usual case a loop without branches.
    if (whole > 0 && pixels >= 4) finishRow(to, line, bias, shift, extra, 4, channels, whole, true);
    else if (whole > 0) finishRow(to, line, bias, shift, extra, pixels, channels, whole, true);
    if (whole < count)
      finishRow(
        at(to, whole),
        at(line, whole),
        at(bias, whole),
        at(shift, whole),
        atOrZeros(extra, whole),
        pixels,
        channels,
        count - whole,
        false,
      );
  }
}

/**
 * A 3×3 convolution at stride 1. An item is `tileBlock` tiles by `channelBlock` output channels.
 * `transformed` comes from `winogradWeights`. Where it is ZEROS, each item transforms the weights that it needs.
 */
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
  transformed: Address,
  tileBlock: i32,
  channelBlock: i32,
): void {
  const products = planeSet(0);
  const weights = planeSet(1);
  const allTiles = batch * blocksOf(outHeight, 4) * blocksOf(outWidth, 4);
  const channelBlocks = blocksOf(outChannels, channelBlock);
  const tap = channels * outChannels;
  // Fewer tiles leave room in a plane for more channels.
  const sweep = 2 * tileBlock <= MAX_TILES ? 2 * MAX_CHANNELS : MAX_CHANNELS;
  holdLoops();
  for (let item = begin; item < end; item++) {
    const firstTile = (item / channelBlocks) * tileBlock;
    const tiles = min(tileBlock, allTiles - firstTile);
    listTiles(firstTile, tiles, outHeight, outWidth);
    const outBegin = (item % channelBlocks) * channelBlock;
    const outEnd = min(outBegin + channelBlock, outChannels);
    // The transformed inputs are kept for later sweeps, if there are any.
    const keepsInputs = outEnd - outBegin > sweep;
    for (let firstOut = outBegin; firstOut < outEnd; firstOut += sweep) {
      const outCount = min(sweep, outEnd - firstOut);
      const outPitch = roundUp(outCount, 8);
      for (let firstIn = 0; firstIn < channels; firstIn += MAX_CHANNELS) {
        const inputs = planeSet(keepsInputs ? 2 + firstIn / MAX_CHANNELS : 2);
        const inCount = min(MAX_CHANNELS, channels - firstIn);
        const inPitch = roundUp(inCount, 4);
        for (let tile = 0; firstOut === outBegin && tile < tiles; tile++) {
          const image = at(x, sampleOf(tile) * height * width * channels + firstIn);
          const top = topOf(tile) - padding;
          const left = leftOf(tile) - padding;
          transformInput(at(inputs, tile * inPitch), image, top, left, height, width, channels, inCount);
        }
        const corner = at(weight, firstIn * outChannels + firstOut);
        if (!transformed) prefetchWeights(corner, tap, outChannels, inCount, outCount);
        const firstBlock = (firstIn / MAX_CHANNELS) * blocksOf(outChannels, PANEL) + firstOut / PANEL;
        for (let column = 0; column < outPitch; column += PANEL) {
          const block = transformed ? at(transformed, (firstBlock + column / PANEL) * WEIGHT_BLOCK) : weights;
          if (!transformed) transformWeightBlock(block, at(corner, column), tap, outChannels, inCount);
          multiplyPlanes(
            at(products, column),
            outPitch,
            firstIn === 0,
            inputs,
            inPitch,
            block,
            min(PANEL, outPitch - column),
            inCount,
          );
        }
      }
      for (let tile = 0; tile < tiles; tile++) {
        const sample = sampleOf(tile);
        const top = topOf(tile);
        const left = leftOf(tile);
        for (let column = 0; column < outCount; column += MAX_CHANNELS) {
          const channel = firstOut + column;
          const offset = ((sample * outHeight + top) * outWidth + left) * outChannels + channel;
          finishTile(
            at(y, offset),
            at(products, tile * outPitch + column),
            atOrZeros(bias, channel),
            atOrZeros(shift, sample * outChannels + channel),
            atOrZeros(residual, offset),
            min(4, outHeight - top),
            outWidth - left,
            outWidth * outChannels,
            outChannels,
            min(MAX_CHANNELS, outCount - column),
          );
        }
      }
    }
  }
  releaseLoops();
}

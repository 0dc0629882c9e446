import { gemm } from '../gemm';
import { Address, at, blocksOf, roundUp, ZEROS } from '../memory';
import { finishLoops, holdLoops, Loop, native, releaseLoops } from '../native';
import { zeroRun } from '../runs';
import { firstTileAt, leftOf, listTiles, pixelNear, sampleOf, tileCountAt, topOf } from '../tile-list';
import { add, mulAdd, read, splat, storeFirst, sub, times, write } from '../vector';
import {
  CELL,
  CELL_BYTES,
  LINE,
  MAX_TILES,
  PLANE,
  pixelOrZeros,
  planeSet,
  staging,
  transformInput,
} from '../winograd';

// @inline
function writeA(to: Address, step: i32, y0: v128, y1: v128, y2: v128, y3: v128): void {
  write(to, 0, y0);
  write(to, 5 * step, y3);
  const even = add(y0, y2);
  const odd = add(y1, y3);
  write(to, step, add(even, odd));
  write(to, 2 * step, sub(even, odd));
  const farEven = mulAdd(y2, splat(4), y0);
  const farOdd = mulAdd(y3, splat(8), add(y1, y1));
  write(to, 3 * step, add(farEven, farOdd));
  write(to, 4 * step, sub(farEven, farOdd));
}

/** A·dY·Aᵀ for the 4×4 pixels from (top, left) on. */
function transformUpstream(
  to: Address,
  image: Address,
  top: i32,
  left: i32,
  height: i32,
  width: i32,
  channels: i32,
  count: i32,
): void {
  if (native(Loop.TransformUpstream, to, image, top, left, height, width, channels, count)) return;
  const stage = staging();
  const down = width * channels;
  for (let column = 0; column < 4; column++) {
    const isInside = left + column < width;
    const corner = at(image, top * down + (left + column) * channels);
    const p0 = pixelOrZeros(corner, 0, isInside, top, height);
    const p1 = pixelOrZeros(corner, down, isInside, top + 1, height);
    const p2 = pixelOrZeros(corner, 2 * down, isInside, top + 2, height);
    const p3 = pixelOrZeros(corner, 3 * down, isInside, top + 3, height);
    let c = 0;
    do {
      writeA(at(stage, column * CELL + c), LINE, read(p0, c), read(p1, c), read(p2, c), read(p3, c));
      c += 4;
    } while (c < count);
  }
  for (let row = 0; row < 6; row++) {
    let c = 0;
    do {
      const d = at(stage, row * LINE + c);
      writeA(
        at(to, row * 6 * PLANE + c),
        PLANE,
        read(d, 0),
        v128.load(d, CELL_BYTES),
        v128.load(d, 2 * CELL_BYTES),
        v128.load(d, 3 * CELL_BYTES),
      );
      c += 4;
    } while (c < count);
  }
}

// @inline
function writeGTransposed(to: Address, toStep: i32, u: Address, step: i32, lanes: i32): void {
  const u1 = read(u, step);
  const u2 = read(u, 2 * step);
  const u3 = read(u, 3 * step);
  const u4 = read(u, 4 * step);
  const nearSum = times(add(u1, u2), 1.0 / 6);
  const farSum = times(add(u3, u4), 1.0 / 6);
  storeFirst(to, sub(times(add(read(u, 0), farSum), 0.25), nearSum), lanes);
  storeFirst(at(to, toStep), times(mulAdd(sub(u3, u4), splat(0.5), sub(u2, u1)), 1.0 / 6), lanes);
  storeFirst(at(to, 2 * toStep), add(sub(farSum, nearSum), read(u, 5 * step)), lanes);
}

/** Gᵀ·U·G for one input channel. */
function reduceToTaps(to: Address, tap: i32, sums: Address, count: i32): void {
  if (native(Loop.ReduceToTaps, to, tap, sums, count)) return;
  const stage = staging();
  for (let x = 0; x < 6; x++) {
    let c = 0;
    do {
      writeGTransposed(at(stage, x * CELL + c), LINE, at(sums, x * PLANE + c), 6 * PLANE, 4);
      c += 4;
    } while (c < count);
  }
  for (let y = 0; y < 3; y++) {
    let c = 0;
    do {
      writeGTransposed(at(to, 3 * y * tap + c), tap, at(stage, y * LINE + c), CELL, count - c);
      c += 4;
    } while (c < count);
  }
}

/**
 * dg = Gᵀ[Σ (Bᵀ·d·B) ⊙ (A·dY·Aᵀ)]G, summed over each part of `partTiles` tiles into its own copy of the weight.
 * An item is a part by `inBlock` by `outBlock` channels, whose product must fit a plane.
 */
export function winogradWeightGradient(
  begin: i32,
  end: i32,
  parts: Address,
  x: Address,
  dy: Address,
  batch: i32,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
  outChannels: i32,
  padding: i32,
  partTiles: i32,
  inBlock: i32,
  outBlock: i32,
): void {
  const inputs = planeSet(0);
  const upstream = planeSet(1);
  const sums = planeSet(2);
  const allTiles = batch * blocksOf(outHeight, 4) * blocksOf(outWidth, 4);
  const inBlocks = blocksOf(channels, inBlock);
  const outBlocks = blocksOf(outChannels, outBlock);
  const tap = channels * outChannels;
  holdLoops();
  for (let item = begin; item < end; item++) {
    const part = item / (inBlocks * outBlocks);
    const firstIn = ((item / outBlocks) % inBlocks) * inBlock;
    const firstOut = (item % outBlocks) * outBlock;
    const inCount = min(inBlock, channels - firstIn);
    const outCount = min(outBlock, outChannels - firstOut);
    const inPitch = roundUp(inCount, 4);
    const outPitch = roundUp(outCount, 8);
    const partBegin = part * partTiles;
    const partEnd = min(partBegin + partTiles, allTiles);
    const chunk = blocksOf(partEnd - partBegin, blocksOf(partEnd - partBegin, MAX_TILES));
    for (let firstTile = partBegin; firstTile < partEnd; firstTile += chunk) {
      const tiles = min(chunk, partEnd - firstTile);
      listTiles(firstTile, tiles, outHeight, outWidth);
      for (let tile = 0; tile < tiles; tile++) {
        const sample = sampleOf(tile);
        const top = topOf(tile);
        const left = leftOf(tile);
        const image = at(x, sample * height * width * channels + firstIn);
        transformInput(
          at(inputs, tile * inPitch),
          image,
          top - padding,
          left - padding,
          height,
          width,
          channels,
          inCount,
        );
        const gradient = at(dy, sample * outHeight * outWidth * outChannels + firstOut);
        transformUpstream(
          at(upstream, tile * outPitch),
          gradient,
          top,
          left,
          outHeight,
          outWidth,
          outChannels,
          outPitch,
        );
      }
      // Meanwhile the products fetch the next tiles of x and dy, in 18 parts each, unless they need few of the channels.
      const pixelsEach = (pixelNear(tiles, height, width) + 6 * width) / 18;
      const nextInputs = at(x, (pixelNear(firstTile + tiles, height, width) - width) * channels);
      const nextUpstream = at(
        dy,
        (pixelNear(firstTile + tiles, outHeight, outWidth) - outWidth) * outChannels,
      );
      const inFloats = inBlocks > 2 ? 0 : pixelsEach * channels;
      const outFloats = outBlocks > 2 ? 0 : pixelsEach * outChannels;
      for (let position = 0; position < 36; position++) {
        const sum = at(sums, position * PLANE);
        const start = firstTile === partBegin ? ZEROS : sum;
        const count = tileCountAt(position);
        if (count === 0) {
          finishLoops();
          if (start === ZEROS) zeroRun(sum, inCount * outPitch);
          continue;
        }
        const first = firstTileAt(position);
        const floats = position & 1 ? outFloats : inFloats;
        gemm(
          sum,
          outPitch,
          start,
          outPitch,
          at(inputs, position * PLANE + first * inPitch),
          1,
          inPitch,
          at(upstream, position * PLANE + first * outPitch),
          outPitch,
          inCount,
          outPitch,
          count,
          at(position & 1 ? nextUpstream : nextInputs, (position >> 1) * floats),
          floats,
        );
      }
    }
    for (let row = 0; row < inCount; row++) {
      const to = at(parts, part * 9 * tap + (firstIn + row) * outChannels + firstOut);
      reduceToTaps(to, tap, at(sums, row * outPitch), outCount);
    }
  }
  releaseLoops();
}

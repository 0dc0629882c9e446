// When a convolution uses Winograd's algorithm, and how it is cut into tasks.
import type { ConvGeometry, WindowGeometry } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import type { OpCall } from '../op-call.js';
import { eachPanels, storedRows } from './stored.js';
import { blocksOf, evenBlock, overRows, PANEL, partLength } from './tasks.js';

// In step with assembly/winograd.ts.
const MAX_TILES = 32;
const MAX_CHANNELS = 64;
const PLANE_SET = 36 * (MAX_TILES * MAX_CHANNELS + 16);

/** Fewer do not fill a register tile. */
const FEWEST_TILES = 6;

/** Transformed weights are four times as large. Up to this many channel pairs, they stay in cache. */
const NARROW_PAIRS = 64 * 128;
/** From this many tiles on, it pays to stream weights of twice that size, and keep the planes in cache. */
const MANY_TILES = 256;
/** The sums of six positions for this many tiles stay in the second-level cache. */
const TASK_TILES = 256;
const BAND_TILES = 2 * TASK_TILES;

type Shape = [number, number, number, number];

export interface Operands {
  x: number;
  /** A tensor may still be stored. */
  weight: number | tf.TensorInfo;
  addends: [bias: number, shift: number, residual: number];
}

export const addressOf = (call: OpCall, weight: Operands['weight']): number =>
  typeof weight === 'number' ? weight : call.address(weight);

const tilesPerImage = ({ outputShape }: ConvGeometry): number =>
  blocksOf(outputShape[1], 4) * blocksOf(outputShape[2], 4);

export const tilesInBatch = (geometry: ConvGeometry): number =>
  geometry.outputShape[0] * tilesPerImage(geometry);

/** A tile takes 36 products and a pixel 9. The batch has no say, so that a sample's result does not depend on it. */
export function suitsWinograd(geometry: WindowGeometry): boolean {
  const { weightShape, outputShape, stride, dilation = 1, padding, columnPadding = padding } = geometry;
  const saves = outputShape[1] * outputShape[2] > 6 * tilesPerImage(geometry);
  return (
    weightShape[0] === 3 &&
    weightShape[1] === 3 &&
    stride === 1 &&
    dilation === 1 &&
    columnPadding[0] === padding[0] &&
    saves
  );
}

/** The sizes in the order that the kernels take them. */
export function sizesOf({ inputShape, outputShape }: ConvGeometry): [...Shape, number, number, number] {
  return [...(inputShape as Shape), outputShape[1], outputShape[2], outputShape[3]];
}

/** Writes the convolution to `y`. Both ways give the same bits. */
export function winogradConv(
  call: OpCall,
  y: number,
  operands: Operands,
  geometry: ConvGeometry,
  padding: number,
): void {
  const [, , channels, outChannels] = geometry.weightShape;
  const mostPairs = tilesInBatch(geometry) < MANY_TILES ? NARROW_PAIRS : 2 * NARROW_PAIRS;
  const isWide = Math.min(channels, outChannels) >= PANEL && channels * outChannels > mostPairs;
  (isWide ? convolveWide : convolveNarrow)(call, y, operands, geometry, padding);
}

function convolveNarrow(
  ...[call, y, { x, weight, addends }, geometry, padding]: Parameters<typeof winogradConv>
): void {
  const [, , channels, outChannels] = geometry.weightShape;
  const panels = blocksOf(outChannels, PANEL);
  // In step with assembly/winograd-weights.ts.
  const pitch = Math.min(PANEL, 16 * blocksOf(outChannels, 16));
  const transformed = call.temporary(panels * 36 * (channels + 1) * pitch);
  const rows = overRows(6 * panels, 6 * channels * Math.min(outChannels, PANEL));
  call.run('winogradWeights', rows, transformed, addressOf(call, weight), channels, outChannels);
  const { threads } = call;
  const tiles = tilesInBatch(geometry);
  const fewest = blocksOf(tiles, MAX_TILES);
  // Too few blocks of tiles are first joined by panels, and only then cut smaller.
  const wanted = Math.min(blocksOf(threads, panels), blocksOf(tiles, FEWEST_TILES));
  const tileBlocks = fewest < threads ? Math.max(fewest, wanted) : threads * blocksOf(fewest, threads);
  const tileBlock = 2 * blocksOf(tiles, 2 * tileBlocks);
  const tasks = { items: blocksOf(tiles, tileBlock) * panels, grain: 1 };
  call.run('winogradConv', tasks, y, x, transformed, ...addends, ...sizesOf(geometry), padding, tileBlock);
}

/** In three steps, for a band of tiles at a time. A stored weight is read once for each band. */
function convolveWide(
  ...[call, y, { x, weight, addends }, geometry, padding]: Parameters<typeof winogradConv>
): void {
  const [, height, width, channels, outHeight, outWidth, outChannels] = sizesOf(geometry);
  const stored = typeof weight === 'number' ? undefined : storedRows(call, weight);
  const allTiles = tilesInBatch(geometry);
  const band = evenBlock(allTiles, BAND_TILES, MAX_TILES);
  const setsFor = (count: number): number => (band / MAX_TILES) * blocksOf(count, MAX_CHANNELS) * PLANE_SET;
  const inputs = call.temporary(setsFor(channels));
  for (let firstTile = 0; firstTile < allTiles; firstTile += band) {
    const tiles = Math.min(band, allTiles - firstTile);
    const overTiles = { items: tiles, grain: Math.min(16, blocksOf(tiles, 2 * call.threads)) };
    call.run(
      'winogradInputs',
      overTiles,
      inputs,
      x,
      firstTile,
      height,
      width,
      channels,
      outHeight,
      outWidth,
      padding,
    );
    const multiply = (first: number, count: number, ...matrices: [number, number, number, number]): void =>
      call.withTemporary(setsFor(count), (products) => {
        const rows = 6 * blocksOf(count, PANEL);
        const tileBlock = evenBlock(
          tiles,
          Math.min(TASK_TILES, blocksOf(tiles * rows, call.threads)),
          MAX_TILES,
        );
        const tasks = { items: rows * blocksOf(tiles, tileBlock), grain: 1 };
        call.run('winogradProducts', tasks, products, inputs, ...matrices, tiles, channels, count, tileBlock);
        call.run(
          'winogradOutputs',
          overTiles,
          y,
          products,
          ...addends,
          firstTile,
          first,
          count,
          outHeight,
          outWidth,
          outChannels,
        );
      });
    if (stored)
      eachPanels(call, stored, 0, (panels, first, count) =>
        multiply(first, count, panels, PANEL, 9 * PANEL, 9 * channels * PANEL),
      );
    else multiply(0, outChannels, addressOf(call, weight), channels * outChannels, outChannels, PANEL);
  }
}

/** The parts of the sum over tiles depend on the shapes alone. Blocks of channels shrink until all threads have one. */
export function planWinogradGradient(
  tiles: number,
  [, , channels, outChannels]: number[],
  threads: number,
): Record<'partTiles' | 'inBlock' | 'outBlock' | 'blocks', number> {
  let outBlock = evenBlock(outChannels, MAX_CHANNELS, 8);
  let inBlock = evenBlock(channels, outBlock > MAX_TILES ? MAX_TILES : MAX_CHANNELS, 4);
  const blocks = (): number => blocksOf(channels, inBlock) * blocksOf(outChannels, outBlock);
  const partTiles = partLength(tiles, blocks(), MAX_TILES);
  while (blocks() * blocksOf(tiles, partTiles) < threads && Math.max(inBlock, outBlock) > 8) {
    if (inBlock >= outBlock) inBlock = 8 * blocksOf(inBlock, 16);
    else outBlock = 8 * blocksOf(outBlock, 16);
  }
  return { partTiles, inBlock, outBlock, blocks: blocks() };
}

// When a convolution uses Winograd's algorithm, and how it is cut into tasks.
import type { ConvGeometry, WindowGeometry } from '@langevin/backend/kernels';
import type { OpCall } from '../op-call.js';
import type { Tasks } from '../runner.js';
import { blocksOf, evenBlock, overRows, PANEL, partLength } from './tasks.js';

// In step with assembly/winograd.ts.
const MAX_TILES = 32;
const MAX_CHANNELS = 64;
const AHEAD_OF_PLANES_BYTES = 4 * (36 * MAX_CHANNELS + 256);
const PLANE_SET_BYTES = 4 * 36 * (MAX_TILES * MAX_CHANNELS + 16);

/** Fewer do not fill a register tile. */
const FEWEST_TILES = 6;

/** Transformed weights are four times as large. Up to this many channel pairs, they stay in cache. */
const CACHED_PAIRS = 128 * 256;

export const tilesPerImage = ({ outputShape }: ConvGeometry): number =>
  blocksOf(outputShape[1], 4) * blocksOf(outputShape[2], 4);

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

export interface WinogradPlan {
  tasks: Tasks;
  tileBlock: number;
  channelBlock: number;
  /** Whether the weights are transformed once, ahead of the tasks. */
  sharesWeights: boolean;
}

export function planWinograd(geometry: ConvGeometry, threads: number): WinogradPlan {
  const [, , channels, outChannels] = geometry.weightShape;
  const tiles = geometry.outputShape[0] * tilesPerImage(geometry);
  const fewest = blocksOf(tiles, MAX_TILES);
  // Too few blocks of tiles are first joined by blocks of channels, and only then cut smaller.
  const wanted = Math.min(blocksOf(threads, blocksOf(outChannels, PANEL)), blocksOf(tiles, FEWEST_TILES));
  const tileBlocks = fewest < threads ? Math.max(fewest, wanted) : threads * blocksOf(fewest, threads);
  const tileBlock = 2 * blocksOf(tiles, 2 * tileBlocks);
  // Each block of channels transforms the inputs again, so there are only as many as keep the threads busy.
  const channelBlock = evenBlock(outChannels, blocksOf(outChannels, blocksOf(threads, tileBlocks)), PANEL);
  const inputSets = channelBlock > MAX_CHANNELS ? blocksOf(channels, MAX_CHANNELS) : 1;
  return {
    tasks: {
      items: blocksOf(tiles, tileBlock) * blocksOf(outChannels, channelBlock),
      grain: 1,
      scratchBytes: AHEAD_OF_PLANES_BYTES + (2 + inputSets) * PLANE_SET_BYTES,
    },
    tileBlock,
    channelBlock,
    sharesWeights: tileBlocks > 2 && channels * outChannels <= CACHED_PAIRS,
  };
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

/** The address of G·g·Gᵀ, laid out as in assembly/winograd-weights.ts. */
export function transformWeights(
  call: OpCall,
  weight: number,
  [, , channels, outChannels]: number[],
): number {
  const blocks = blocksOf(channels, MAX_CHANNELS) * blocksOf(outChannels, PANEL);
  const transformed = call.temporary(blocks * 36 * (MAX_CHANNELS + 1) * PANEL);
  const tasks = overRows(blocks, 9 * Math.min(channels, MAX_CHANNELS) * PANEL);
  call.run('winogradWeights', tasks, transformed, weight, channels, outChannels);
  return transformed;
}

// How large a network and a batch suit the data, and the arithmetic that a timed run has.
import type { Dataset } from '@langevin/data';

/** Ten minutes on two cores, in GFLOP as `measureSpeed` counts them, and what suits it. */
export const USUAL = { gflop: 180_000, width: 48, batchSize: 16, grid: 16, steps: 2400 };
/** GFLOP/s, as `measureSpeed` counts them. */
export const TWO_CORES = 300;
/** From this many times the usual arithmetic, the patches are half as wide. */
const FOR_A_FINER_GRID = 16;
const LATENT_WIDTH = 64;
const WIDTHS = { least: 24, most: 192 };
/** A smaller set is soon learnt by heart, so it gets dropout and a narrower network. */
export const FEW_IMAGES = 1000;

/** Images as small as MNIST's get narrower networks. */
export const isSmall = (shape: readonly number[]): boolean =>
  shape.reduce((size, axis) => size * axis) <= 1024;

/** Width and batch grow with the fourth root of the arithmetic, which leaves as much for more steps. */
const growthOf = (gflop: number): number => (gflop / USUAL.gflop) ** 0.25;

export const batchSizeFor = (gflop: number): number =>
  USUAL.batchSize * 2 ** Math.max(0, Math.min(4, Math.round(Math.log2(growthOf(gflop)))));

/** A UNet on patches, whose cost hardly depends on the size of the images. */
export function patchUnetFor(
  { shape: [height, width], size }: Dataset,
  gflop = USUAL.gflop,
): { patchSize: number; hiddenDims: number[] } {
  const side = Math.sqrt(height * width);
  const isFiner = gflop >= FOR_A_FINER_GRID * USUAL.gflop && side > 1.5 * USUAL.grid;
  const patchSize = Math.max(1, Math.min(16, Math.round(side / (isFiner ? 2 : 1) / USUAL.grid)));
  const byData = USUAL.width * (size / FEW_IMAGES) ** 0.4;
  const wanted = Math.min(WIDTHS.most, byData, USUAL.width * growthOf(isFiner ? gflop / 4 : gflop));
  const base = 8 * Math.round(Math.max(WIDTHS.least, wanted) / 8);
  // The first level must carry all of a large patch's pixels.
  const first = patchSize >= 4 ? 8 * Math.round(base / 6) : base;
  return {
    patchSize,
    hiddenDims: [first, 2 * base, ...(side / patchSize > 1.5 * USUAL.grid ? [2 * base] : [])],
  };
}

/** The side at which a run of this length draws photographs: 64, then 128 and 256 from 4 and 32 times the usual arithmetic. */
export function photoSideFor(minutes: number, speed = TWO_CORES): number {
  const times = (60 * minutes * speed) / USUAL.gflop;
  return times >= 32 ? 256 : times >= 4 ? 128 : 64;
}

/** About how often a run on photographs sees each. A longer run has a wider network, and so not as many more steps. */
export const epochsOver = (size: number, gflop = USUAL.gflop): number =>
  (100_000 * growthOf(gflop) ** 2) / size;

/** It takes more noise to hide a larger photograph. This is how much more than one of 64×64. */
export const noiseGain = ([height, width]: readonly number[]): number =>
  (Math.sqrt(height * width) / 64) ** 0.7;

/** Two levels from about 16×16 latents down, and a narrower one for each doubling, since patches would leave a grid. */
export function latentUnetWidths(
  [height, width]: readonly number[],
  size: number,
  gflop = USUAL.gflop,
): number[] {
  const doublings = Math.max(0, Math.round(Math.log2(Math.sqrt(height * width) / USUAL.grid)));
  const wanted = LATENT_WIDTH * Math.min((size / FEW_IMAGES) ** 0.2, growthOf(gflop));
  const rounded = (channels: number): number => 16 * Math.max(1, Math.round(channels / 16));
  const base = rounded(Math.max(32, Math.min(WIDTHS.most, wanted)));
  const finer = Array.from({ length: doublings }, (_, level) => rounded(base / 2 ** (doublings - level)));
  return [...finer, base, rounded(1.5 * base)];
}

/** Levels until the image is at most 8 pixels across, or those of `channelMult`. */
export function unetWidths(shape: readonly number[], channelMult: unknown): number[] {
  const levels = Math.max(2, 1 + Math.ceil(Math.log2(Math.max(...shape.slice(0, -1)) / 8)));
  const isGiven = Array.isArray(channelMult) && channelMult.every(Number.isInteger);
  const factors = isGiven ? channelMult : [1, 2, 2, 4, 4, 8, 8, 8].slice(0, levels);
  return factors.map((factor) => factor * (isSmall(shape) ? 16 : 32));
}

export function transformerPatchSize(shape: readonly number[]): number {
  const sides = shape.slice(0, -1);
  // A sequence has as many tokens in its one row as an image in all.
  let patchSize = Math.ceil(Math.max(...sides) / (sides.length === 1 ? 64 : 8));
  while (sides.some((side) => side % patchSize !== 0)) patchSize--;
  return patchSize;
}

export const isTransformer = ({ type }: { type: string }): boolean =>
  ['dit', 'flux2', 'z-image'].includes(type);

/** An encoder that halves the image at least once, and until it is at most 16 across, while its size is even. */
export function encoderWidths(shape: readonly number[]): number[] {
  const [height, width] = shape;
  const halves = (factor: number): boolean =>
    height % (2 * factor) === 0 &&
    width % (2 * factor) === 0 &&
    (factor === 1 || Math.max(height, width) / factor > 16);
  let levels = 1;
  while (levels < 4 && halves(2 ** (levels - 1))) levels++;
  return (isSmall(shape) ? [8, 16, 16, 16] : [16, 32, 64, 64]).slice(0, levels);
}

// The network and the batch that make the most of a given amount of arithmetic. docs/hyperparameters.md has the trials.
import type { Dataset } from '@langevin/data';

/** Ten minutes on two cores, in GFLOP as `measureSpeed` counts them, and what suits it. */
const USUAL = { gflop: 180_000, width: 48, batchSize: 16, grid: 16 };
/** From this many times the usual arithmetic, the patches are half as wide. */
const FOR_A_FINER_GRID = 16;
const WIDTHS = { least: 24, most: 192 };
/** A smaller set is soon learnt by heart, so it gets dropout and a narrower network. */
const FEW_IMAGES = 1000;

/** Width and batch grow with the fourth root of the arithmetic, which leaves as much for more steps. */
const growthOf = (gflop: number): number => (gflop / USUAL.gflop) ** 0.25;

export const batchSizeFor = (gflop: number): number =>
  USUAL.batchSize * 2 ** Math.max(0, Math.min(4, Math.round(Math.log2(growthOf(gflop)))));

/** A UNet on patches, whose cost hardly depends on the size of the images. */
export function patchUnetFor(
  { shape: [height, width], size }: Dataset,
  gflop: number,
): Record<string, unknown> {
  const side = Math.sqrt(height * width);
  const isFiner = gflop >= FOR_A_FINER_GRID * USUAL.gflop && side > 1.5 * USUAL.grid;
  const patchSize = Math.max(1, Math.min(16, Math.round(side / (isFiner ? 2 : 1) / USUAL.grid)));
  const byData = USUAL.width * (size / FEW_IMAGES) ** 0.4;
  const wanted = Math.min(WIDTHS.most, byData, USUAL.width * growthOf(isFiner ? gflop / 4 : gflop));
  const base = 8 * Math.round(Math.max(WIDTHS.least, wanted) / 8);
  // The first level must carry all of a large patch's pixels.
  const first = patchSize >= 4 ? 8 * Math.round(base / 6) : base;
  return {
    hiddenDims: [first, 2 * base, ...(side / patchSize > 1.5 * USUAL.grid ? [2 * base] : [])],
    patchSize,
    learnedPositions: true,
    attentionHeadDim: 16,
    dropout: size < FEW_IMAGES ? 0.2 : 0,
  };
}

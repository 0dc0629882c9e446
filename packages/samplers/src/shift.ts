import type { SamplerDefaults } from '@langevin/config';

/** A model's shift for a run of `steps` on noisy samples of `shape`, whose last axis is the channels. */
export function shiftAt(
  shift: SamplerDefaults['shift'],
  shape: readonly number[],
  steps: number,
): number | undefined {
  if (typeof shift !== 'object') return shift;
  const { patchSize, pieces } = shift;
  const tokens = shape.slice(0, -1).reduce((product, side) => product * Math.floor(side / patchSize), 1);
  const { base, perToken, perStep, perTokenStep } =
    pieces.find(({ maxTokens = Infinity }) => tokens <= maxTokens) ?? pieces[pieces.length - 1];
  return Math.exp(base + perToken * tokens + (perStep + perTokenStep * tokens) * steps);
}

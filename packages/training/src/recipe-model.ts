// What a recipe fills in where a model's config is silent: a small network that fits the data.
import type { Dataset } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';

export type Section = Record<string, unknown>;

const isSection = (value: unknown): value is Section =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Images as small as MNIST's get narrower networks. */
const isSmall = (shape: readonly number[]): boolean => shape.reduce((size, axis) => size * axis) <= 1024;

/** Levels until the image is at most 8 pixels across. */
function unetWidths(shape: readonly number[]): number[] {
  const levels = Math.max(2, 1 + Math.ceil(Math.log2(Math.max(...shape.slice(0, -1)) / 8)));
  return [1, 2, 2, 4, 4, 8, 8, 8].slice(0, levels).map((factor) => factor * (isSmall(shape) ? 16 : 32));
}

/** Patches of 4, or larger to keep to 8 tokens across: attention over many tokens takes long to learn. */
function transformer(shape: readonly number[]): Section {
  const sides = shape.slice(0, -1);
  const side = Math.max(...sides);
  // A sequence has as many tokens in its one row as an image in all.
  const across = sides.length === 1 ? 64 : 8;
  let patchSize = Math.max(1, Math.min(4, Math.floor(side / 4)), Math.floor(side / across));
  while (sides.some((each) => each % patchSize !== 0)) patchSize--;
  return {
    patchSize,
    ...(isSmall(shape) ? { hiddenSize: 96, depth: 3, mlpRatio: 2 } : { hiddenSize: 192, depth: 6 }),
  };
}

function withBackbone(given: unknown, shape: readonly number[]): unknown {
  const backbone = given ?? {};
  if (!isSection(backbone) || shape.length === 1) return backbone;
  if (backbone.type === 'dit') return { ...transformer(shape), ...backbone };
  if ((backbone.type ?? 'unet') !== 'unet') return backbone;
  const widths = unetWidths(shape);
  const { channelMult } = backbone;
  const followsRatios = Array.isArray(channelMult) && channelMult.every(Number.isInteger);
  return {
    hiddenDims: followsRatios ? channelMult.map((factor) => widths[0] * factor) : widths,
    ...backbone,
  };
}

/** An autoencoder that halves the image at least once, and until it is at most 16 across, while its size is even. */
function latent(given: Section, shape: readonly number[]): Section {
  const [encoder, decoder] = [given.encoder ?? {}, given.decoder ?? {}];
  if (!isSection(encoder) || !isSection(decoder)) return {};
  const [height, width] = shape;
  let levels = 1;
  const halves = (factor: number): boolean => height % (2 * factor) === 0 && width % (2 * factor) === 0;
  while (
    levels < 4 &&
    halves(2 ** (levels - 1)) &&
    (levels === 1 || Math.max(height, width) / 2 ** (levels - 1) > 16)
  )
    levels++;
  const mirrored = Array.isArray(decoder.hiddenDims) ? decoder.hiddenDims.toReversed() : undefined;
  const hiddenDims =
    encoder.hiddenDims ?? mirrored ?? (isSmall(shape) ? [8, 16, 16, 16] : [16, 32, 64, 64]).slice(0, levels);
  const factor = Array.isArray(hiddenDims) ? 2 ** (hiddenDims.length - 1) : 1;
  const backbone = given.backbone ?? {};
  const isPlainUnet = isSection(backbone) && (backbone.type ?? 'unet') === 'unet' && !backbone.channelMult;
  const latentShape = [Math.ceil(height / factor), Math.ceil(width / factor), 4];
  return {
    encoder: { midAttention: false, ...encoder, hiddenDims },
    backbone: isPlainUnet
      ? { hiddenDims: isSmall(latentShape) && isSmall(shape) ? [32, 48] : [64, 128], ...backbone }
      : withBackbone(backbone, latentShape),
  };
}

export function newModelConfig(given: Section, { shape, numClasses, condition }: Dataset): Section {
  const { type = 'ddpm', noiseSchedule } = given;
  const timesteps = isSection(noiseSchedule) ? noiseSchedule : {};
  const limit = Array.isArray(timesteps.betas) ? timesteps.betas.length : timesteps.numTimesteps;
  const model: Section = { inputShape: shape, numClasses, ...(condition && { condition }), ...given };
  return {
    ...(type === 'ddpm' && { sampler: given.learnSigma ? 'ddpm' : 'dpm++2m' }),
    ...(type === 'dit' && transformer(shape)),
    numInferenceSteps: Number.isInteger(limit) && (limit as number) > 1 ? Math.min(20, limit as number) : 20,
    cfgScale: model.numClasses !== 0 && model.labelDropout !== 0 && !model.condition ? 2 : 1,
    ...model,
    ...(type !== 'dit' && { backbone: withBackbone(given.backbone, shape) }),
    ...(type === 'ldm' && latent(given, shape)),
  };
}

/** The config of `source` with the data's classes, if it had classes, and with the keys of `given` over its own. */
export function fineTunedModelConfig(source: DiffusionModel, given: Section, dataset: Dataset): Section {
  const before: Section = { ...source.config };
  const numClasses = given.numClasses ?? (source.numClasses === 0 ? 0 : dataset.numClasses);
  const condition = before.condition ?? given.condition ?? dataset.condition;
  // A model that gains its first class or condition, or loses its last, gains or loses guidance with it.
  const isGuided = (numClasses !== 0 || condition !== undefined) && given.labelDropout !== 0;
  const guidance = ((source.numClasses === 0 && !before.condition) || !isGuided) && {
    labelDropout: isGuided ? undefined : 0,
    cfgScale: isGuided ? 2 : 1,
  };
  const gained = !before.condition && condition !== undefined && { condition, cfgScale: 1 };
  // A noise schedule is replaced whole.
  const changes = Object.entries(given).map(([key, value]) => [
    key,
    key !== 'noiseSchedule' && isSection(value) && isSection(before[key])
      ? { ...before[key], ...value }
      : value,
  ]);
  return { ...before, numClasses, ...guidance, ...gained, ...Object.fromEntries(changes) };
}

// What a recipe fills in where a model's config is silent: a small network that fits the data.
import type { Dataset } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import { patchUnetFor } from './budget.js';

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

/** Patches that keep to about 8 tokens across: attention over many tokens takes long to learn. */
function transformer(shape: readonly number[]): Section {
  const sides = shape.slice(0, -1);
  const side = Math.max(...sides);
  // A sequence has as many tokens in its one row as an image in all.
  const across = sides.length === 1 ? 64 : 8;
  let patchSize = Math.ceil(side / across);
  while (sides.some((each) => each % patchSize !== 0)) patchSize--;
  return {
    patchSize,
    ...(isSmall(shape) ? { hiddenSize: 64, depth: 6, mlpRatio: 2 } : { hiddenSize: 192, depth: 6 }),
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

/** Widths of the caller's own bring their own heads, and pixels in place of patches their own levels. */
function withPatches(given: Section, dataset: Dataset, gflop: number): Section {
  const { attentionHeadDim, ...chosen } = patchUnetFor(dataset, gflop);
  const levels = given.patchSize === 1 && { hiddenDims: unetWidths(dataset.shape) };
  // On larger patches the head would cost as much as a level. Text models were tuned without it.
  const head = (given.patchSize ?? chosen.patchSize) === 2 && !dataset.textEncoder && { pixelHeadDim: 16 };
  return { ...chosen, ...levels, ...head, ...(!given.hiddenDims && { attentionHeadDim }), ...given };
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

/** Whether the model does best to predict x0, which it then learns mostly at high noise. */
function suitsSamplePrediction(
  { type = 'ddpm', backbone, learnSigma, condition }: Section,
  shape: readonly number[],
  isTimed: boolean,
): boolean {
  if (shape.length !== 3 || learnSigma || (isSection(condition) && condition.image)) return false;
  const isDit = type === 'dit' || (isSection(backbone) && backbone.type === 'dit');
  return ['ddpm', 'ddim', 'flow', 'dit'].includes(type as string) && (isDit || isTimed || !isSmall(shape));
}

const TEXT_GUIDANCE = 2.5;

/** Guidance at the highest noise costs variety, and adds little (Kynkäänniemi et al. 2024). */
function guidance(model: Section, timesteps: number): Section {
  if (model.textEncoder && model.labelDropout !== 0) return { cfgScale: TEXT_GUIDANCE };
  if (model.numClasses === 0 || model.labelDropout === 0 || model.condition) return { cfgScale: 1 };
  const isTuned =
    (model.type ?? 'ddpm') === 'ddpm' && model.predictionType === undefined && model.cfgScale === undefined;
  return isTuned ? { cfgScale: 2.5, cfgInterval: [0, 0.75 * timesteps] } : { cfgScale: 2 };
}

/** The mean token reaches every block of a UNet from the first step, where attention must first be learnt. */
function withTextDefaults(given: Section): Section {
  const { backbone = {} } = given;
  const isUnet = given.type !== 'dit' && isSection(backbone) && (backbone.type ?? 'unet') === 'unet';
  return isUnet ? { ...given, backbone: { pooledSequence: true, ...backbone } } : given;
}

/** `gflop` is the arithmetic that a timed run has. Without it, the network is one that diffusers can hold. */
export function newModelConfig(given: Section, dataset: Dataset, gflop?: number): Section {
  const { shape, numClasses, condition, textEncoder } = dataset;
  if (textEncoder) given = withTextDefaults(given);
  const { type = 'ddpm', noiseSchedule, backbone = {} } = given;
  const schedule = isSection(noiseSchedule) ? noiseSchedule : {};
  const length = Array.isArray(schedule.betas) ? schedule.betas.length : schedule.numTimesteps;
  const timesteps = Number.isInteger(length) && (length as number) > 1 ? (length as number) : 1000;
  const model: Section = {
    inputShape: shape,
    numClasses,
    ...(condition && { condition }),
    ...(textEncoder && { textEncoder }),
    ...given,
  };
  if (suitsSamplePrediction(model, shape, gflop !== undefined)) model.predictionType ??= 'sample';
  // Any other prediction would leave in each patch the noise that the network cannot carry.
  const hasPatches =
    gflop &&
    model.predictionType === 'sample' &&
    shape.length === 3 &&
    type !== 'ldm' &&
    (!model.condition || (model.textEncoder && !condition?.image)) &&
    isSection(backbone) &&
    (backbone.type ?? 'unet') === 'unet' &&
    !backbone.channelMult;
  const network = hasPatches ? withPatches(backbone, dataset, gflop) : withBackbone(given.backbone, shape);
  // A pixel head goes on sharpening over more steps.
  const steps = type === 'ddpm' && isSection(network) && network.pixelHeadDim && !textEncoder ? 40 : 20;
  return {
    ...(type === 'ddpm' && { sampler: given.learnSigma ? 'ddpm' : 'dpm++2m' }),
    ...(type === 'dit' && { sampler: 'ddpm', ...transformer(shape) }),
    numInferenceSteps: Math.min(steps, timesteps),
    ...guidance(model, timesteps),
    ...model,
    ...(type !== 'dit' && { backbone: network }),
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

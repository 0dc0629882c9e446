// What a recipe fills in where a new model's config is silent: a small network that fits the data.
import type { ModelParts } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { Preset, Section } from './preset.js';
import {
  encoderWidths,
  FEW_IMAGES,
  isSmall,
  isTransformer,
  latentUnetWidths,
  noiseGain,
  patchUnetFor,
  transformerPatchSize,
  unetWidths,
} from './sizes.js';

export interface NewModel {
  /** The config so far. Its values are not yet checked. */
  model: ModelParts;
  dataset: Dataset;
  /** The arithmetic that a timed run has. Without it, the network is one that diffusers can hold. */
  gflop?: number;
}

const takes = ({ model }: NewModel, type?: string): boolean =>
  Object.values(model.conditions).some((condition) => !type || condition?.type === type);

const isDdpm = ({ model }: NewModel): boolean =>
  model.type === 'ddpm' && model.process.type === 'discrete' && model.codec.type === 'pixels';

const hasClassesAlone = (run: NewModel): boolean =>
  run.model.numClasses !== 0 && run.model.labelDropout !== 0 && !takes(run);

const isPlainUnet = ({ model: { backbone } }: NewModel): boolean =>
  backbone.type === 'unet' && !backbone.channelMult;

/** Any prediction but x0 would leave in each patch the noise that the network cannot carry. */
const hasPatches = (run: NewModel): boolean =>
  run.gflop !== undefined &&
  run.model.predictionType === 'sample' &&
  run.model.codec.type === 'pixels' &&
  run.dataset.shape.length === 3 &&
  !takes(run, takes(run, 'text') ? 'image' : undefined) &&
  isPlainUnet(run);

function widthsOf({ model }: NewModel, half: 'encoder' | 'decoder'): unknown[] | undefined {
  const widths = (model.codec[half] as Section | undefined)?.hiddenDims;
  return Array.isArray(widths) ? widths : undefined;
}

/** The shape that the network sees. */
function shapeOf(run: NewModel): readonly number[] {
  const [{ shape }, levels] = [run.dataset, widthsOf(run, 'encoder')?.length];
  return levels ? [...shape.slice(0, 2).map((side) => Math.ceil(side / 2 ** (levels - 1))), 4] : shape;
}

const isOfPhotographs = ({ model }: NewModel): boolean => model.codec.pretrained !== undefined;

const photoWidths = (run: NewModel): number[] => latentUnetWidths(shapeOf(run), run.dataset.size, run.gflop);

function timestepsOf({ model: { process } }: NewModel): number {
  const length = Array.isArray(process.betas) ? process.betas.length : process.numTimesteps;
  return Number.isInteger(length) && Number(length) > 1 ? Number(length) : 1000;
}

const dropoutForFewImages = {
  rule: '0.2 for under 1,000 images, else 0',
  of: ({ dataset }: NewModel): number => (dataset.size < FEW_IMAGES ? 0.2 : 0),
};

const samplingSteps = (steps: number): Preset<NewModel>['set'] => ({
  'model.numInferenceSteps': {
    rule: `${steps}, or the schedule's timesteps if those are fewer`,
    of: (run) => Math.min(steps, timestepsOf(run)),
  },
});

export const MODEL_PRESETS: readonly Preset<NewModel>[] = [
  {
    when: 'a new flow model of photographs, with codes or classes and no prompts',
    applies: (run) =>
      isOfPhotographs(run) &&
      run.model.process.type === 'flow' &&
      (hasClassesAlone(run) || (takes(run, 'code') && run.model.labelDropout !== 0)),
    // The highest noise decides the colours, which guidance would make harsh (Kynkäänniemi et al. 2024).
    set: {
      'model.cfgScale': 6,
      'model.cfgInterval': {
        rule: 'up to t = 0.8 at 64×64, and further for larger pictures',
        of: ({ dataset }) => [0, Number((1 / (1 + 0.25 / noiseGain(dataset.shape))).toPrecision(2))],
      },
    },
  },
  {
    when: 'a new UNet of photographs whose `hiddenDims` are not given',
    applies: (run) => isOfPhotographs(run) && isPlainUnet(run) && !run.model.backbone.hiddenDims,
    set: {
      'model.backbone.hiddenDims': {
        rule: '[64, 96] for 20 core-minutes at 64×64, after a level of half the width for each doubling of the side. They grow with the fourth root of the time, and are narrower for few images',
        of: photoWidths,
      },
      'model.backbone.timeEmbeddingDim': {
        rule: 'four times the last level but one',
        of: (run) => 4 * (photoWidths(run).at(-2) as number),
      },
    },
  },
  {
    when: 'a new UNet of photographs, which is one on a `pretrained` autoencoder',
    applies: (run) => isOfPhotographs(run) && isPlainUnet(run),
    set: {
      'model.backbone.attentionHeadDim': 16,
      'model.backbone.learnedPositions': true,
      'model.backbone.dropout': dropoutForFewImages,
    },
  },
  {
    when: 'a new discrete or flow model of pixels, with no condition image and no `learnSigma`, that is a transformer, is timed or has over 1,024 values an image',
    applies: (run) =>
      run.dataset.shape.length === 3 &&
      run.model.codec.type === 'pixels' &&
      ['discrete', 'flow'].includes(run.model.process.type) &&
      !(run.model.learnSigma || takes(run, 'image')) &&
      (isTransformer(run.model.backbone) || run.gflop || !isSmall(run.dataset.shape)),
    // A network that passes its input through at low noise, as v-prediction does, passes the grain through too.
    set: { 'model.predictionType': 'sample' },
  },
  {
    when: 'a new model with prompts',
    applies: (run) => takes(run, 'text') && run.model.labelDropout !== 0,
    // Without guidance, many pairings of words that the data lacks get the wrong shape.
    set: { 'model.cfgScale': 2.5 },
  },
  {
    when: 'a new `ddpm` with classes, no condition, and no `predictionType` so far',
    applies: (run) =>
      hasClassesAlone(run) && isDdpm(run) && !run.model.predictionType && run.model.cfgScale === undefined,
    // Guidance at the highest noise costs variety, and adds little (Kynkäänniemi et al. 2024).
    set: {
      'model.cfgScale': 2.5,
      'model.cfgInterval': {
        rule: 'the lower three quarters of the timesteps',
        of: (run) => [0, 0.75 * timestepsOf(run)],
      },
    },
  },
  {
    when: 'a new model with classes and no condition',
    applies: hasClassesAlone,
    set: { 'model.cfgScale': 2 },
  },
  {
    when: 'a new autoencoder',
    applies: ({ model }) => model.codec.type === 'autoencoder',
    set: {
      'model.codec.encoder.midAttention': false,
      'model.codec.encoder.hiddenDims': {
        rule: "the decoder's in reverse, or else one to three halvings, until the image is 16 across",
        of: (run) => widthsOf(run, 'decoder')?.toReversed() ?? encoderWidths(run.dataset.shape),
      },
    },
  },
  {
    when: 'a new UNet on latents',
    applies: (run) => run.model.codec.type === 'autoencoder' && isPlainUnet(run),
    set: {
      'model.backbone.hiddenDims': {
        rule: '[32, 48] up to 1,024 values an image, else [64, 128]',
        of: (run) => (isSmall(shapeOf(run)) && isSmall(run.dataset.shape) ? [32, 48] : [64, 128]),
      },
    },
  },
  {
    when: 'a timed UNet whose `hiddenDims` are not given',
    applies: (run) => hasPatches(run) && !run.model.backbone.hiddenDims,
    set: { 'model.backbone.attentionHeadDim': 16 },
  },
  {
    when: 'a timed UNet without `patchSize: 1`',
    applies: (run) => hasPatches(run) && run.model.backbone.patchSize !== 1,
    set: {
      'model.backbone.patchSize': {
        rule: 'for a grid of about 16×16 patches, or of 32×32 from about 320 core-minutes on',
        of: ({ dataset, gflop }) => patchUnetFor(dataset, gflop).patchSize,
      },
      'model.backbone.hiddenDims': {
        rule: '[48, 96] for 20 core-minutes, growing with the fourth root of the time, and narrower for few images',
        of: ({ dataset, gflop }) => patchUnetFor(dataset, gflop).hiddenDims,
      },
    },
  },
  {
    when: 'a timed UNet: a new one on pixels that predicts `sample`, with prompts or no condition',
    applies: hasPatches,
    set: {
      'model.backbone.learnedPositions': true,
      'model.backbone.dropout': dropoutForFewImages,
    },
  },
  {
    when: 'a timed UNet on 2×2 patches, without prompts',
    // The head clears the grain of the patches. On larger ones it would cost as much as a level, and text is untried.
    applies: (run) => hasPatches(run) && run.model.backbone.patchSize === 2 && !takes(run, 'text'),
    set: { 'model.backbone.pixelHeadDim': 16 },
  },
  {
    when: 'a new UNet',
    applies: (run) => run.model.backbone.type === 'unet' && shapeOf(run).length > 1,
    set: {
      'model.backbone.hiddenDims': {
        rule: 'a level for each halving, until the image is 8 across. The first has 16 channels up to 1,024 values an image, else 32',
        of: (run) => unetWidths(shapeOf(run), run.model.backbone.channelMult),
      },
    },
  },
  {
    when: 'a new UNet with prompts',
    applies: (run) => run.model.backbone.type === 'unet' && takes(run, 'text'),
    // The mean token reaches every block from the first step, where attention must first be learnt.
    set: { 'model.backbone.pooledSequence': true },
  },
  {
    when: 'a new DiT on up to 1,024 values',
    applies: (run) => run.model.backbone.type === 'dit' && shapeOf(run).length > 1 && isSmall(shapeOf(run)),
    set: { 'model.backbone.mlpRatio': 2 },
  },
  {
    when: 'a new transformer on up to 1,024 values',
    applies: (run) => isTransformer(run.model.backbone) && shapeOf(run).length > 1 && isSmall(shapeOf(run)),
    set: { 'model.backbone.hiddenSize': 64 },
  },
  {
    when: 'a new transformer: `dit`, `flux2` or `z-image`',
    applies: (run) => isTransformer(run.model.backbone) && shapeOf(run).length > 1,
    set: {
      'model.backbone.hiddenSize': 192,
      // Attention over many tokens takes long to learn.
      'model.backbone.patchSize': {
        rule: 'for about 64 tokens',
        of: (run) => transformerPatchSize(shapeOf(run)),
      },
    },
  },
  {
    when: 'a new DiT',
    applies: (run) => run.model.backbone.type === 'dit' && shapeOf(run).length > 1,
    set: { 'model.backbone.depth': 6 },
  },
  {
    when: 'a new `dit`, or a new `ddpm` with `learnSigma`',
    applies: (run) =>
      isDdpm(run) ? run.model.learnSigma : run.model.type === 'dit' && run.model.process.type === 'discrete',
    set: { 'model.sampler': 'ddpm' },
  },
  { when: 'a new `ddpm`', applies: isDdpm, set: { 'model.sampler': 'dpm++2m' } },
  {
    when: 'a new `ddpm` with a pixel head, without prompts',
    // A pixel head goes on sharpening over more steps.
    applies: (run) => isDdpm(run) && run.model.backbone.pixelHeadDim && !takes(run, 'text'),
    set: samplingSteps(40),
  },
  { when: 'a new model', applies: () => true, set: samplingSteps(20) },
];

// What a recipe fills in where the rest of a run's config is silent.
import type { Augmentation, Dataset } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import { hasEncodedCaptions } from '../check-data.js';
import { denoises } from '../objectives/registry.js';
import { isClippedPrediction } from '../trainer-options.js';
import type { Preset, Section } from './preset.js';
import { batchSizeFor, epochsOver, isTransformer, noiseGain, USUAL } from './sizes.js';

export interface Run {
  /** Built, but with no weights worth reading. */
  model: DiffusionModel;
  dataset: Dataset;
  trainer: Section;
  fit: { steps?: number; minutes?: number; batchSize?: number; augment?: Augmentation };
  validationSize?: number;
  /** The arithmetic that a new model's run has, if it is timed. */
  gflop?: number;
  isFineTuning: boolean;
  lora?: boolean;
}

/** The size of network that the peak learning rates suit. Larger ones get less, by the root of their size. */
const SMALL_NETWORK = 400_000;

const scaledRate = (rate: number): Preset<Run>['set'] => ({
  'trainer.learningRate': {
    rule: `${rate}. Above 400,000 parameters it falls with the square root of their number`,
    of({ model }) {
      const size = model.network.parameters.reduce((total, parameter) => total + parameter.size, 0);
      return Number((rate * Math.min(1, Math.sqrt(SMALL_NETWORK / size))).toPrecision(2));
    },
  },
});

function usualBatchSize({ gflop, isFineTuning, model, dataset: { shape } }: Run): number {
  if (gflop) return batchSizeFor(gflop);
  // Memory holds one picture of 512×512 in a network such as Stable Diffusion's.
  const most = isFineTuning && model.takesPrompts ? Math.floor(512 ** 2 / (shape[0] * shape[1])) : Infinity;
  return Math.max(1, Math.min(USUAL.batchSize, most));
}

const predictsImages = ({ model, trainer }: Run): boolean =>
  !trainer.objective && model.config.predictionType === 'sample' && model.latentShape.length === 3;

export const TRAINING_PRESETS: readonly Preset<Run>[] = [
  // For Stable Diffusion that is the customary 1e-4.
  {
    when: 'LoRA on a model with prompts',
    applies: ({ lora, model }) => lora && model.takesPrompts,
    set: scaledRate(5e-3),
  },
  // Adapters start at zero and cannot upset the network at once, so their warm-up is short.
  {
    when: 'LoRA',
    applies: ({ lora }) => lora,
    set: { 'trainer.learningRate': 5e-3, 'trainer.warmupSteps': 10 },
  },
  {
    when: 'fine-tuning',
    applies: ({ isFineTuning }) => isFineTuning,
    // Published weights were trained with AdamW, and are fine-tuned with it.
    set: { 'trainer.optimizer': 'adamw', ...scaledRate(1e-3) },
  },
  {
    when: '`optimizer: adamw`',
    applies: ({ trainer }) => trainer.optimizer === 'adamw',
    set: scaledRate(3e-3),
  },
  {
    when: 'a model of photographs',
    applies: ({ model }) => model.latentSpace?.config.pretrained,
    set: { 'fit.augment.flip': true, ...scaledRate(1.5e-2) },
  },
  {
    when: 'a model of photographs that sees each over about 35 times, unless it repeats a plan',
    applies: ({ model, dataset, gflop, trainer }) =>
      model.latentSpace?.config.pretrained && !trainer.stepPlan && epochsOver(dataset.size, gflop) > 35,
    // Without it the network learns the latents by heart, and draws the worse the longer it trains.
    set: {
      'fit.augment.zoom': {
        rule: '1.2, and 1.4 from about 200 times',
        of: ({ dataset, gflop }) => (epochsOver(dataset.size, gflop) > 200 ? 1.4 : 1.2),
      },
    },
  },
  {
    when: 'denoising on a model of photographs',
    applies: ({ model, trainer }) =>
      model.latentSpace?.config.pretrained && denoises(trainer.objective as { type: string } | undefined),
    set: {
      'trainer.timestepSampling': 'logit_normal',
      'trainer.timestepShift': {
        rule: '3.3 at 64×64, growing with the side to the power 0.7',
        of: ({ dataset }) => Number((3.3 * noiseGain(dataset.shape)).toPrecision(2)),
      },
    },
  },
  { when: 'any run', applies: () => true, set: { 'trainer.optimizer': 'muon', ...scaledRate(5e-3) } },
  {
    when: 'a score model',
    applies: ({ model, trainer }) => !trainer.objective && ['ve', 'vp'].includes(model.config.process.type),
    set: { 'trainer.timestepSampling': 'logit_normal' },
  },
  {
    when: 'a model of images that predicts `sample`',
    applies: predictsImages,
    // The loss stays the squared error: L1 scores better only by drawing simpler shapes, and fewer kinds of them.
    set: {
      'trainer.lossWeighting': 'velocity',
      // Such a model learns mostly at high noise, and no other setting matters as much.
      'trainer.timestepSampling': 'logit_normal',
      // It takes more noise to hide a larger image. A transformer needs longer to learn the layout.
      'trainer.timestepShift': {
        rule: '4 at 32×32, growing with the side to the power 0.7. At least 1, or 4 for a transformer',
        of({ model: { latentShape, backbone } }) {
          const forSize = 4 * (Math.sqrt(latentShape[0] * latentShape[1]) / 32) ** 0.7;
          return Number(Math.max(forSize, isTransformer(backbone) ? 4 : 1).toPrecision(2));
        },
      },
    },
  },
  {
    when: 'a UNet on patches of images that predicts `sample` and clips it, without prompts',
    applies: (run) =>
      predictsImages(run) &&
      run.model.backbone.type === 'unet' &&
      Number(run.model.backbone.patchSize) > 1 &&
      isClippedPrediction(run.model) &&
      !run.model.takesPrompts,
    // Patches leave a faint grain, which a white or black background sheds by being clipped.
    // Guidance would carry a difference of two overshoots into the picture, and a text model leans on guidance.
    set: { 'trainer.allowOvershoot': true },
  },
  {
    when: 'a `ddpm` that is new or predicts `sample`',
    applies: ({ model: { config }, trainer, isFineTuning }) =>
      !trainer.objective && config.type === 'ddpm' && (!isFineTuning || config.predictionType === 'sample'),
    // The middle levels decide the class.
    set: { 'trainer.timestepSampling': 'mode' },
  },
  {
    when: 'a new model with prompts, and no `minutes`',
    applies: ({ gflop, fit }) => gflop && !fit.minutes,
    set: { 'fit.steps': 4000 },
  },
  { when: 'no `minutes`', applies: ({ fit }) => !fit.minutes, set: { 'fit.steps': USUAL.steps } },
  {
    when: 'any run',
    applies: () => true,
    set: {
      'fit.batchSize': {
        rule: '16. A timed new model doubles it at about 80 core-minutes, and again with each 16 times as many. Fine-tuning with prompts takes fewer large pictures: 4 at 256×256, and 1 at 512×512',
        of: usualBatchSize,
      },
      validationSize: {
        rule: '5% of the samples, up to 64 or four of the default batches',
        of: (run) => Math.min(64, 4 * usualBatchSize(run), Math.floor(run.dataset.size / 20)),
      },
    },
  },
];

/** No key of a config, since `fit` measures it. T5's tokens are small, so the layers that read them would learn slowly. */
export const TOKEN_GAIN = {
  when: 'encoded captions, with the default optimizer',
  applies: hasEncodedCaptions,
  set: {
    tokenGain: {
      rule: 'the weights that read tokens learn faster, by 1 over the root mean square of a token, and at most 16 times',
      // It is whole, so that every backend finds the same.
      of: (tokenSize: number): number => Math.max(1, Math.min(16, Math.round(1 / tokenSize))),
    },
  },
};

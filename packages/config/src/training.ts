import * as fields from './fields.js';
import { type Frozen, refuse, section } from './parse.js';
import * as z from './zod.js';

const KL_WEIGHT = 1e-4;
const SNR_GAMMA = 5;
const EMA_UPDATE_EVERY = 10;

/** The keys that describe the default optimizer. */
export const optimizerSchema = section({
  optimizer: z
    .enum(['adamw', 'muon'])
    .default('adamw')
    .describe('`muon` orthogonalizes the updates of hidden layers, and leaves the rest to AdamW.'),
  learningRate: z.number().positive().default(1e-3).describe('The peak learning rate.'),
  learningRateSchedule: z
    .enum(['cosine', 'constant'])
    .default('cosine')
    .describe('What the learning rate does after the warm-up.'),
  warmupSteps: z
    .int()
    .min(0)
    .default(100)
    .describe('Steps of linear warm-up. It shrinks to fit a short run.'),
  weightDecay: z.number().min(0).default(0.01).describe('Decoupled weight decay, as in AdamW.'),
  clipNorm: z
    .number()
    .positive()
    .nullable()
    .default(1)
    .describe('Gradient clipping: the limit on the global norm, or `null`.'),
});

export const trainingSchema = section({
  name: fields.name,
  ...optimizerSchema.shape,
  totalSteps: fields.count
    .optional()
    .describe('The step at which the learning rate schedule ends. By default where each `fit` ends.'),
  stepPlan: z
    .array(z.array(z.int().min(0)).length(2).readonly())
    .min(1)
    .readonly()
    .optional()
    .describe(
      'What a run with `minutes` records: pairs of a step, and where the schedule was to end from then on.',
    ),
  seed: fields.seed.default(0).describe('Fixes the data order, timesteps, noise and dropout.'),
  objective: z
    .looseObject({
      type: z.string().describe('The name that `registerObjective` gave it, or `distillation`.'),
    })
    .optional()
    .describe('A registered objective to minimise in place of denoising: its `type`, and its own keys.'),
  predictionType: z.string().optional().describe('If given, it must agree with the model.'),
  timestepSampling: z
    .enum(['uniform', 'logit_normal', 'mode'])
    .default('uniform')
    .describe('The distribution of the timesteps that training draws.'),
  timestepShift: z
    .number()
    .positive()
    .default(1)
    .describe('Multiplies the odds t/(1 − t) of each drawn timestep. Above 1, training sees more noise.'),
  lossWeighting: z
    .enum(['uniform', 'snr', 'min_snr', 'edm', 'velocity'])
    .default('uniform')
    .describe('How the loss is weighted by the signal-to-noise ratio (SNR).'),
  snrGamma: z.number().positive().default(SNR_GAMMA).describe('The cap of `min_snr`.'),
  allowOvershoot: z
    .boolean()
    .default(false)
    .describe('For `sample` prediction: where the data is at ±1, a prediction beyond it has no loss.'),
  emaDecay: fields.rate
    .default(0.9999)
    .describe('The decay per step of the exponential moving average (EMA) of the weights. 0 keeps none.'),
  emaUpdateEvery: fields.count
    .default(EMA_UPDATE_EVERY)
    .describe('Every k steps the EMA moves by `emaDecay`ᵏ.'),
  gradientAccumulationSteps: fields.count
    .default(1)
    .describe('Gradient accumulation: splits each batch into this many micro-batches, to save memory.'),
  dtype: fields.floatType
    .default('float32')
    .describe('Mixed precision: the type of saved activations and their gradients.'),
  lossScale: z
    .number()
    .min(1)
    .max(2 ** 24)
    .optional()
    .describe('With `dtype` float16, the loss scale to start from, by default 65536. It then adapts.'),
  autoencoderSteps: fields.count
    .optional()
    .describe('For a latent model, the first steps, which train its autoencoder. By default a third.'),
  autoencoderEmaDecay: fields.rate
    .optional()
    .describe(
      'As `emaDecay`, for the autoencoder, whose stage then ends on its average. By default it has none.',
    ),
  klWeight: z
    .number()
    .min(0)
    .default(KL_WEIGHT)
    .describe("The weight of the autoencoder's KL term, beside its mean squared error."),
}).superRefine((config, context) => {
  if (config.snrGamma !== SNR_GAMMA && config.lossWeighting !== 'min_snr') {
    refuse(context, 'snrGamma', 'has an effect only with lossWeighting "min_snr".');
  }
  if (config.stepPlan && config.totalSteps) refuse(context, 'stepPlan', 'cannot be given beside totalSteps.');
  if (
    config.stepPlan?.some(([from, end], index, plan) => end <= from || from <= (plan[index - 1]?.[0] ?? -1))
  )
    refuse(context, 'stepPlan', 'the steps must rise, and each end must come after its step.');
  if (config.lossScale !== undefined && config.dtype !== 'float16') {
    refuse(context, 'lossScale', 'has an effect only with dtype "float16".');
  }
  if (config.emaDecay === 0 && ![1, EMA_UPDATE_EVERY].includes(config.emaUpdateEvery)) {
    refuse(context, 'emaUpdateEvery', 'has no effect while emaDecay is 0.');
  }
});

export type TrainingOptions = z.input<typeof trainingSchema>;
export type TrainingConfig = Frozen<z.output<typeof trainingSchema>>;

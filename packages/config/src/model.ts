// What the configs of all model families share.

import * as z from 'zod';
import { type ConditionConfig, conditionSchema } from './condition.js';
import { diffusersSchedulerSchema } from './diffusers-scheduler.js';
import * as fields from './fields.js';
import { refuse } from './parse.js';
import { samplingSchema } from './sampling.js';
import { type ScheduleConfig, scheduleSchema } from './schedule.js';
import { type TextEncoderConfig, textEncoderSchema } from './text-encoder.js';

const LABEL_DROPOUT = 0.1;
/** The most values that one sample may hold. */
export const MAX_SAMPLE_VALUES = 2 ** 26;
/** The largest `numClasses`. */
export const MAX_CLASSES = 2 ** 22;

export const inputShapeSchema = z
  .array(fields.count)
  .readonly()
  .superRefine((shape, context) => {
    const fail = (message: string): void => context.addIssue({ code: 'custom', message });
    if (shape.length < 1 || shape.length > 3) {
      fail(
        'expected [height, width, channels], [length, channels] for sequences, or [features] for plain vectors.',
      );
    } else if (shape.length === 3 && shape[0] <= 4 && shape[1] > 4 && shape[2] > 4) {
      fail(`looks channels-first, but channels come last. Use [${shape[1]}, ${shape[2]}, ${shape[0]}].`);
    } else if (shape.reduce((size, axis) => size * axis) > MAX_SAMPLE_VALUES) {
      fail(`a sample may hold at most ${MAX_SAMPLE_VALUES} values.`);
    }
  });

/** Without `strictNullChecks`, zod's own type for a readonly list makes its key optional. */
export const inputShapeField: z.ZodType<readonly number[], readonly number[]> = inputShapeSchema.describe(
  '[height, width, channels], [length, channels] for sequences, or [features] for plain vectors.',
);

export const commonFields = {
  name: fields.name,
  inputShape: inputShapeField,
  numClasses: z.int().min(0).max(MAX_CLASSES).default(0).describe('0 is an unconditional model.'),
  condition: conditionSchema.optional(),
  textEncoder: textEncoderSchema.optional(),
  labelDropout: fields.rate
    .default(LABEL_DROPOUT)
    .describe(
      'How often training swaps a label for the null class, and drops the condition. At 0 there is no classifier-free guidance.',
    ),
  lossType: z.enum(['mse', 'l1', 'huber']).default('mse').describe("The penalty on the network's error."),
  clipDenoised: z
    .boolean()
    .optional()
    .describe('Clips each predicted clean sample to [-1, 1]. By default on for images.'),
  sampler: z.string().optional().describe('The default sampler.'),
  numInferenceSteps: fields.count.optional().describe('The default number of sampling steps.'),
  sampling: samplingSchema.optional().describe('Defaults for every sampler, and for each by name.'),
  cfgScale: z
    .number()
    .min(0)
    .default(1)
    .describe('The default scale of classifier-free guidance. 1 is none.'),
  cfgInterval: z
    .array(z.number())
    .length(2)
    .readonly()
    .refine(([low, high]) => low <= high, 'the lower time comes first.')
    .optional()
    .describe(
      'The default guidance acts only where t is in [low, high]. A scale given to a call acts everywhere.',
    ),
};

/** The backbone registry validates the rest. */
export const backboneField = z
  .looseObject({ type: z.string().optional() })
  .default({})
  .describe('The network. `type` is by default `unet` for images and sequences, and `mlp` for vectors.');

export const discreteFields = {
  noiseSchedule: scheduleSchema.prefault({}).describe('The β schedule, with the keys of noiseSchedule.'),
  predictionType: z
    .enum(['epsilon', 'sample', 'v_prediction'])
    .default('v_prediction')
    .describe('What the network predicts.'),
  diffusersScheduler: diffusersSchedulerSchema
    .optional()
    .describe('On a model from diffusers, the record of its scheduler for an export.'),
  learnSigma: z
    .boolean()
    .default(false)
    .describe('The network also predicts the variance of each `ddpm` step.'),
};

export function checkClasses(
  config: {
    inputShape: readonly number[];
    numClasses: number;
    condition?: ConditionConfig;
    textEncoder?: TextEncoderConfig;
    labelDropout: number;
    cfgScale: number;
  },
  context: z.RefinementCtx,
): void {
  const { inputShape, numClasses, condition, textEncoder, labelDropout, cfgScale } = config;
  const isUnconditional = numClasses === 0 && !condition;
  if (isUnconditional && labelDropout !== 0 && labelDropout !== LABEL_DROPOUT) {
    refuse(context, 'labelDropout', 'has no effect on an unconditional model. Remove it, or set numClasses.');
  }
  if (textEncoder && !condition?.sequence)
    refuse(context, 'textEncoder', "needs condition.sequence, the width of the encoder's tokens.");
  // The empty prompt stands in for a condition that was never dropped.
  if (cfgScale !== 1 && !textEncoder && (isUnconditional || labelDropout === 0)) {
    refuse(
      context,
      'cfgScale',
      'guidance needs numClasses and labelDropout above 0, or a condition in place of classes.',
    );
  }
  if (condition?.image && inputShape.length !== 3)
    refuse(context, 'condition.image', 'can be joined only to an input that is an image.');
}

export function checkDiscrete(
  config: { noiseSchedule: ScheduleConfig; predictionType: string; numInferenceSteps?: number },
  context: z.RefinementCtx,
): void {
  const { zeroTerminalSnr, numTimesteps } = config.noiseSchedule;
  if (zeroTerminalSnr && config.predictionType === 'epsilon') {
    refuse(
      context,
      'predictionType',
      'the noise says nothing of the image at zero terminal SNR. Use "v_prediction".',
    );
  }
  if ((config.numInferenceSteps ?? 0) > numTimesteps) {
    refuse(context, 'numInferenceSteps', `the schedule has only ${numTimesteps} timesteps.`);
  }
}

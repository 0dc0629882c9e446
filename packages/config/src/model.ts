// The one config of every model: in code, in YAML and in a checkpoint.

import { autoencoderFields } from './autoencoder.js';
import type { BackboneOptions, SamplerName } from './completions.js';
import { type ConditionConfig, conditionSchema } from './condition.js';
import { diffusersSchedulerSchema, samplingOfScheduler } from './diffusers-scheduler.js';
import { transformerFields } from './dit.js';
import { lookUp } from './errors.js';
import * as fields from './fields.js';
import { inputShapeField } from './input-shape.js';
import { FAMILIES, type FamilyName, type ModelParts, modelParts } from './model-parts.js';
import { type Frozen, parseConfig, parseOptions, refuse, section } from './parse.js';
import { PREDICTIONS, type ProcessConfig, type ProcessOptions, processSchemas } from './process.js';
import { type PartConfig, parsePart } from './registry.js';
import { samplingSchema } from './sampling.js';
import { scheduleSchema } from './schedule.js';
import { textEncoderSchema } from './text-encoder.js';
import * as z from './zod.js';

export const LABEL_DROPOUT = 0.1;
/** The largest `numClasses`. */
export const MAX_CLASSES = 2 ** 22;

/** The schema of the part's type checks the rest. */
const part = z.looseObject({ type: z.string().optional() });

const storedSchema = section({
  type: z
    .enum(Object.keys(FAMILIES) as FamilyName[])
    .optional()
    .describe(
      'The family, which chooses the defaults of the parts. By default the one that the parts are nearest to.',
    ),
  name: fields.name,
  inputShape: inputShapeField,
  process: part.optional().describe('The levels of noise. `type` is `discrete`, `ve`, `vp` or `flow`.'),
  predictionType: z
    .enum(['epsilon', 'sample', 'v_prediction', 'flow', 'preconditioned'])
    .optional()
    .describe(
      'What the network predicts. By default `v_prediction` on discrete timesteps, `preconditioned` under `ve` and `vp`, and in a flow `flow`, which is the velocity, noise − x0.',
    ),
  codec: part
    .optional()
    .describe('From the data to what is diffused, and back. `type` is `pixels` or `autoencoder`.'),
  conditions: z
    .record(z.string().regex(/^[A-Za-z][\w-]*$/), part, {
      error: ({ code }) =>
        code === 'invalid_key' ? 'a name starts with a letter, and has letters, digits, _ and -.' : undefined,
    })
    .optional()
    .describe('What the model is told of each sample besides its label: a conditioner for each name.'),
  backbone: part
    .optional()
    .describe('The network. `type` is by default `unet` for images and sequences, and `mlp` for vectors.'),
  numClasses: z.int().min(0).max(MAX_CLASSES).default(0).describe('0 is a model without labels.'),
  labelDropout: fields.rate
    .default(LABEL_DROPOUT)
    .describe(
      'How often training swaps a label for the null class, and drops the conditions. At 0 there is no classifier-free guidance.',
    ),
  lossType: z.enum(['mse', 'l1', 'huber']).default('mse').describe("The penalty on the network's error."),
  learnSigma: z
    .boolean()
    .default(false)
    .describe('The network also predicts the variance of each `ddpm` step.'),
  scoreScaling: z
    .number()
    .positive()
    .optional()
    .describe('Multiplies what `score` returns. Training and sampling use the true score.'),
  sampler: z.string().optional().describe('The default sampler.'),
  numInferenceSteps: fields.count.optional().describe('The default number of sampling steps.'),
  eta: z
    .number()
    .min(0)
    .max(1)
    .optional()
    .describe('For the `ddim` sampler: 0 is deterministic, and 1 is DDPM.'),
  spacing: z
    .enum(['uniform', 'quadratic'])
    .optional()
    .describe('The timestep spacing of the `ddim` sampler.'),
  clipDenoised: z
    .boolean()
    .optional()
    .describe(
      'Clips each predicted clean sample to [-1, 1]. By default on for images, and never for latents.',
    ),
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
  sampling: samplingSchema.optional().describe('Further defaults of sampling, for all samplers or for each.'),
  diffusersScheduler: diffusersSchedulerSchema
    .optional()
    .describe('The scheduler of a model from diffusers, kept so that an export can write it again.'),
});

/** Every key that a model takes. `modelParts` writes the short keys, which follow the stored ones, into their parts. */
export const modelSchema = section({
  ...storedSchema.shape,
  noiseSchedule: scheduleSchema.optional().describe('Short for the keys of a `discrete` process.'),
  sde: z
    .enum(['ve', 'vp'])
    .optional()
    .describe('Short for `process.type` in a score model: variance exploding or preserving.'),
  ...processSchemas.ve.shape,
  ...processSchemas.vp.shape,
  ...autoencoderFields,
  ...transformerFields,
  condition: conditionSchema
    .optional()
    .describe('Short for `conditions` that are taken as they are: the size of each.'),
  textEncoder: textEncoderSchema
    .optional()
    .describe('Short for the encoder of a `text` condition called `sequence`.'),
});

type PartOptions = { readonly type?: string; readonly [key: string]: unknown };

/** What `createModel` takes. */
export type AnyModelOptions = Omit<
  z.input<typeof modelSchema>,
  'process' | 'codec' | 'conditions' | 'condition' | 'backbone' | 'sampler'
> & {
  process?: ProcessOptions;
  codec?: PartOptions;
  conditions?: Readonly<Record<string, PartOptions>>;
  condition?: ConditionConfig;
  backbone?: BackboneOptions;
  sampler?: SamplerName | (string & {});
};

type Stored = Frozen<z.output<typeof storedSchema>>;

/** A model's config, with every part written out. */
export interface ModelConfig extends Stored {
  readonly type: FamilyName;
  readonly process: ProcessConfig;
  readonly predictionType: NonNullable<Stored['predictionType']>;
  readonly codec: PartConfig;
  readonly conditions: Readonly<Record<string, PartConfig>>;
  readonly backbone: PartConfig;
  readonly sampler: string;
}

/** The sampler of a config that names none. */
function usualSampler({ type, process, learnSigma }: ModelParts): string {
  if (process.type !== 'discrete') return process.type === 'flow' ? 'euler' : 'dpm++2m';
  return type === 'ddpm' || (type === 'dit' && learnSigma) ? 'ddpm' : 'ddim';
}

function checkProcess(
  { process, predictionType, learnSigma, numInferenceSteps = 0 }: ModelConfig,
  context: z.RefinementCtx,
): void {
  const known = PREDICTIONS[process.type];
  if (!known.includes(predictionType))
    refuse(context, 'predictionType', `the process "${process.type}" takes ${known.join(', ')}.`);
  if (process.type !== 'discrete') {
    if (learnSigma) refuse(context, 'learnSigma', 'needs a discrete process.');
    return;
  }
  if (process.zeroTerminalSnr && predictionType === 'epsilon')
    refuse(
      context,
      'predictionType',
      'the noise says nothing of the image at zero terminal SNR. Use "v_prediction".',
    );
  if (numInferenceSteps > process.numTimesteps)
    refuse(context, 'numInferenceSteps', `the schedule has only ${process.numTimesteps} timesteps.`);
}

const completeSchema = storedSchema.superRefine((config, context) =>
  checkProcess(config as ModelConfig, context),
);

/** Checks a model's config and fills it in, but for the keys of the codec, the conditioners and the backbone. */
export function parseModelConfig(options: AnyModelOptions): ModelConfig {
  const parts = modelParts(options);
  // So that an error names a short key as it was written.
  const { predictionType, sampler, diffusersScheduler, ...given } = parseOptions(
    modelSchema,
    options,
    'model',
  );
  const schema = lookUp<z.ZodType>(processSchemas, parts.process.type, 'process type');
  const process = parsePart(schema, parts.process, 'model.process') as ProcessConfig;
  const prediction = predictionType ?? PREDICTIONS[process.type][0];
  const sampling =
    given.sampling ??
    (diffusersScheduler &&
      samplingOfScheduler({
        diffusersScheduler,
        predictionType: prediction,
        noiseSchedule: process.type === 'discrete' ? process : undefined,
        textEncoder: Object.values(parts.conditions).find(({ type }) => type === 'text'),
      }));
  // These two are stored at the top alone, so that neither place hides the other.
  const { sampler: chosen = sampler, steps = given.numInferenceSteps, ...others } = sampling ?? {};
  return parseConfig(
    completeSchema,
    {
      ...parts,
      process,
      predictionType: prediction,
      sampling: sampling && others,
      sampler: chosen ?? usualSampler(parts),
      numInferenceSteps: steps,
    },
    'model',
  ) as ModelConfig;
}

import * as z from 'zod';
import { autoencoderFields, checkAutoencoder, withHalves } from './autoencoder.js';
import type { WithCompletions } from './completions.js';
import { checkTransformer, transformerFields, withHeads } from './dit.js';
import { backboneField, checkClasses, checkDiscrete, commonFields, discreteFields } from './model.js';
import { type Frozen, refuse, section } from './parse.js';

const family = <Type extends string>(type: Type): z.ZodDefault<z.ZodLiteral<Type>> =>
  z
    .literal(type)
    .default(type as z.util.NoUndefined<Type>)
    .describe('The model family.');

export const ddpmSchema = section({
  type: family('ddpm'),
  ...commonFields,
  ...discreteFields,
  backbone: backboneField,
})
  .superRefine(checkClasses)
  .superRefine(checkDiscrete);

export const ddimSchema = section({
  type: family('ddim'),
  ...commonFields,
  ...discreteFields,
  backbone: backboneField,
  eta: z.number().min(0).max(1).default(0).describe('0 is deterministic, and 1 is DDPM.'),
  spacing: z
    .enum(['uniform', 'quadratic'])
    .default('uniform')
    .describe('The timestep spacing of the `ddim` sampler.'),
})
  .superRefine(checkClasses)
  .superRefine(checkDiscrete)
  .superRefine(({ sampler = 'ddim' }, context) => {
    if (sampler !== 'ddim')
      refuse(context, 'sampler', 'a DDIM model samples with "ddim" by default. Use type "ddpm" for another.');
  });

const SDE_DEFAULTS = { ve: { sigmaMin: 0.01, sigmaMax: 50 }, vp: { betaMin: 0.1, betaMax: 20 } };
const positive = z.number().positive();

export const scoreSchema = section({
  type: family('score'),
  ...commonFields,
  backbone: backboneField,
  predictionType: z.literal('preconditioned').default('preconditioned'),
  sde: z.enum(['ve', 'vp']).default('ve').describe('Variance exploding or variance preserving.'),
  sigmaMin: positive.default(SDE_DEFAULTS.ve.sigmaMin).describe('σ at t = 0, for `ve`.'),
  sigmaMax: positive.default(SDE_DEFAULTS.ve.sigmaMax).describe('σ at t = 1, for `ve`.'),
  betaMin: positive.default(SDE_DEFAULTS.vp.betaMin).describe('β at t = 0, for `vp`.'),
  betaMax: positive.default(SDE_DEFAULTS.vp.betaMax).describe('β at t = 1, for `vp`.'),
  scoreScaling: positive
    .default(1)
    .describe('Multiplies what `score` returns. Training and sampling use the true score.'),
})
  .superRefine(checkClasses)
  .superRefine((config, context) => {
    const other = config.sde === 've' ? 'vp' : 've';
    for (const [key, usual] of Object.entries(SDE_DEFAULTS[other])) {
      if (config[key as keyof typeof config] !== usual)
        refuse(context, key, `has an effect only with sde "${other}".`);
    }
  });

export const ldmSchema = section({
  type: family('ldm'),
  ...commonFields,
  ...discreteFields,
  backbone: backboneField,
  ...autoencoderFields,
  inpainting: z
    .boolean()
    .optional()
    .describe('`condition.image` is a mask and the latent of the masked image, which `inpaint` makes.'),
})
  .transform(withHalves)
  .superRefine(checkClasses)
  .superRefine(checkDiscrete)
  .superRefine(checkAutoencoder)
  .superRefine(({ clipDenoised, inpainting, condition, encoder }, context) => {
    if (inpainting && condition?.image?.[2] !== 1 + encoder.latentDim)
      refuse(context, 'inpainting', `needs a condition.image of ${1 + encoder.latentDim} channels.`);
    if (clipDenoised)
      refuse(context, 'clipDenoised', 'latents do not lie in [-1, 1], so they are never clipped. Remove it.');
  });

export const ditSchema = section({
  type: family('dit'),
  ...commonFields,
  ...discreteFields,
  ...transformerFields,
})
  .transform(withHeads)
  .superRefine(checkClasses)
  .superRefine(checkDiscrete)
  .superRefine(checkTransformer);

export const flowSchema = section({
  type: family('flow'),
  ...commonFields,
  backbone: backboneField,
  predictionType: z
    .enum(['flow', 'sample', 'v_prediction'])
    .default('flow')
    .describe('`flow` is the velocity, noise − x0.'),
}).superRefine(checkClasses);

export type DDPMOptions = WithCompletions<z.input<typeof ddpmSchema>>;
export type DDPMConfig = Frozen<z.output<typeof ddpmSchema>>;
export type DDIMOptions = WithCompletions<z.input<typeof ddimSchema>>;
export type DDIMConfig = Frozen<z.output<typeof ddimSchema>>;
export type ScoreOptions = WithCompletions<z.input<typeof scoreSchema>>;
export type ScoreConfig = Frozen<z.output<typeof scoreSchema>>;
export type LDMOptions = WithCompletions<z.input<typeof ldmSchema>>;
export type LDMConfig = Frozen<z.output<typeof ldmSchema>>;
export type DiTOptions = WithCompletions<z.input<typeof ditSchema>>;
export type DiTConfig = Frozen<z.output<typeof ditSchema>>;
export type FlowOptions = WithCompletions<z.input<typeof flowSchema>>;
export type FlowConfig = Frozen<z.output<typeof flowSchema>>;

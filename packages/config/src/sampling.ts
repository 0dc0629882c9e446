// A model's `sampling` key: how it samples where a call does not say. All of it is plain JSON.

import * as fields from './fields.js';
import { type Frozen, section } from './parse.js';
import * as z from './zod.js';

export const thresholdSchema = section({
  quantile: z.number().gt(0).max(1).default(0.995),
  maxValue: z.number().min(1).optional(),
});

/** A grid of timesteps, as pretrained models expect it (Lin et al. 2024, table 2). A flow has only `trailing`. */
const timestepGridSchema = section({
  /** A number is that of the trailing timesteps that a consistency model was distilled on, which the grid keeps to. */
  timesteps: z.union([z.enum(['leading', 'linspace', 'trailing']), fields.count]),
  /** Added to leading timesteps. */
  offset: z.int().min(0).default(0),
  /** Lays out one more timestep, and leaves off the one at 0. */
  skipsZero: z.boolean().optional(),
  /** How a time between two timesteps is told to the network. */
  rounding: z.enum(['nearest', 'down', 'none']).default('nearest'),
  /** Levels are read from σ/α, linear between timesteps and finite at zero terminal SNR. */
  byRatio: z.boolean().optional(),
  /** Respaces σ/α as in Karras et al. 2022, between the ends of the grid or of the schedule. */
  karras: z.enum(['grid', 'schedule']).optional(),
  /** The level that the last step reaches: the data, or the schedule's first. */
  end: z.enum(['clean', 'first']).default('clean'),
  /** Each step goes down ⌊T/N⌋ timesteps, even where that is not the grid's next entry. */
  fixedStride: z.boolean().optional(),
});

const rulesSchema = section({
  grid: timestepGridSchema,
  /** With this, the spacing `karras` keeps the rules, and sets the grid's `karras` to it. */
  karrasEnds: z.enum(['grid', 'schedule']).optional(),
  /** Steps of any length in log-SNR are taken at the solver's full order. */
  fullOrder: z.boolean().optional(),
  /** The last step is of first order: always, or in a run of at most this many steps. */
  firstOrderEnd: z.union([z.boolean(), fields.count]).optional(),
  /** The starting noise has the first level's σ, and not the prior's. */
  startsAtSigma: z.boolean().optional(),
  /** For `ddpm`: the posterior's β̃, the forward process's β, or the network's own if it has one and else β̃. */
  variance: z.enum(['small', 'large', 'learned']).optional(),
  /** For `ddim`: ε is the one from before clipping. */
  keepsUnclippedNoise: z.boolean().optional(),
  /** For `lcm`: what multiplies t in the boundary condition. */
  timestepScaling: z.number().positive().optional(),
  /** For `pndm`: the output that is blended. By default ε. */
  blends: z.enum(['epsilon', 'v_prediction']).optional(),
  /** For `pndm`: the first three steps are Runge–Kutta's, where otherwise the first is Heun's. */
  rungeKuttaStart: z.boolean().optional(),
});

const coefficient = z.number().default(0);

/** log shift = base + perToken·tokens + perStep·steps + perTokenStep·tokens·steps, by the first piece that holds. */
const shiftCurveSchema = section({
  /** A token is a square of this many latents a side. */
  patchSize: fields.count.default(1),
  pieces: z
    .array(
      section({
        /** The last piece holds for any number. */
        maxTokens: fields.count.optional(),
        base: coefficient,
        perToken: coefficient,
        perStep: coefficient,
        perTokenStep: coefficient,
      }),
    )
    .min(1)
    .readonly(),
});

export const samplerDefaultsSchema = section({
  steps: fields.count.max(100_000).optional().describe('The number of steps.'),
  spacing: z.enum(['uniform', 'quadratic', 'karras', 'logsnr']).optional().describe('The grid of times.'),
  shift: z
    .union([z.number().positive(), shiftCurveSchema], 'expected a number above 0, or { patchSize, pieces }.')
    .optional()
    .describe("For a flow: above 1, more steps fall in high noise. It may depend on the picture's size."),
  eta: z.number().min(0).max(1).optional().describe('For `ddim`: 0 is deterministic, and 1 is DDPM.'),
  clipDenoised: z.boolean().optional().describe('Clips each predicted clean sample.'),
  clipRange: z.number().positive().optional().describe('Clipping keeps within ± this. By default 1.'),
  dynamicThreshold: z
    .union([z.boolean(), thresholdSchema], 'expected true, or { quantile, maxValue }.')
    .optional()
    .describe('Clips at a quantile and rescales, in place of plain clipping.'),
  rules: rulesSchema
    .optional()
    .describe(
      'The exact grid and steps that a pretrained model expects. Most values of `spacing` set them aside.',
    ),
  settings: z.record(z.string(), z.unknown()).optional().describe("A plugin sampler's own settings."),
});

export const samplingSchema = section({
  sampler: z.string().optional().describe('The default sampler.'),
  // These two belong to one sampler, so they stand in its entry.
  ...samplerDefaultsSchema.omit({ eta: true, settings: true }).shape,
  samplers: z
    .record(z.string(), samplerDefaultsSchema)
    .optional()
    .describe('For a sampler by name, the values that differ from those above.'),
  standsInFor: z
    .string()
    .optional()
    .describe("The sampler that the model's makers chose, if Langevin lacks it. A warning names it."),
  minGuidance: z.number().min(0).max(1).optional().describe('A scale of guidance below this turns it off.'),
  strengthBy: z
    .enum(['time', 'steps', 'stepsRoundedUp'])
    .optional()
    .describe("What an edit's `strength` is a share of. By default the time."),
});

export type SamplingConfig = Frozen<z.output<typeof samplingSchema>>;
/** How a model has one sampler run, where a call does not say. */
export type SamplerDefaults = Frozen<z.output<typeof samplerDefaultsSchema>>;
export type SamplerRules = NonNullable<SamplerDefaults['rules']>;

/** Whether the values say for themselves which samplers clip, so that a model needs no default for all. */
export function decidesClipping({ samplers = {}, ...shared }: SamplingConfig): boolean {
  return [shared, ...Object.values(samplers)].some(
    ({ clipDenoised, dynamicThreshold }) => (clipDenoised ?? dynamicThreshold) !== undefined,
  );
}

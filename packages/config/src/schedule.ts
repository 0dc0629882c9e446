import * as fields from './fields.js';
import { type Frozen, refuse, section } from './parse.js';
import * as z from './zod.js';

const BETA_START = 1e-4;
const BETA_END = 0.02;
const MAX_TIMESTEPS = 100_000;

const beta = z.number().gt(0).lt(1);

const given = section({
  name: fields.name,
  scheduleType: z
    .enum(['linear', 'cosine', 'quadratic', 'sqrt', 'custom'])
    .optional()
    .describe(
      'By default `custom` with `betas`, `linear` with `betaStart` or `betaEnd`, and otherwise `cosine`.',
    ),
  numTimesteps: z
    .int()
    .min(2)
    .max(MAX_TIMESTEPS)
    .optional()
    .describe('By default 1000, or the number of `betas`.'),
  betaStart: beta
    .optional()
    .describe('The first β of a linear, quadratic or sqrt schedule. By default 0.0001.'),
  betaEnd: beta.optional().describe('The last β of a linear, quadratic or sqrt schedule. By default 0.02.'),
  betas: z
    .array(beta)
    .min(2)
    .max(MAX_TIMESTEPS)
    .readonly()
    .optional()
    .describe('Your own β for each timestep.'),
  zeroTerminalSnr: z.boolean().default(false).describe('Rescales α so that the last timestep is pure noise.'),
});

function impliedType({ betas, betaStart, betaEnd }: z.output<typeof given>): 'custom' | 'linear' | 'cosine' {
  if (betas) return 'custom';
  return (betaStart ?? betaEnd) === undefined ? 'cosine' : 'linear';
}

export const scheduleSchema = given
  .transform((config) => ({
    ...config,
    scheduleType: config.scheduleType ?? impliedType(config),
    numTimesteps: config.numTimesteps ?? config.betas?.length ?? 1000,
    betaStart: config.betaStart ?? BETA_START,
    betaEnd: config.betaEnd ?? BETA_END,
  }))
  .superRefine(({ scheduleType, numTimesteps, betaStart, betaEnd, betas }, context) => {
    if (scheduleType === 'custom' && !betas) refuse(context, 'scheduleType', 'needs a list of betas.');
    if (scheduleType !== 'custom' && betas) {
      refuse(context, 'scheduleType', 'would ignore betas. Use "custom", or remove betas.');
    }
    if (betas && betas.length !== numTimesteps) {
      refuse(context, 'numTimesteps', `there are ${betas.length} betas. Remove numTimesteps.`);
    }
    if (scheduleType === 'cosine' || scheduleType === 'custom') {
      const unused = `has no effect on a ${scheduleType} schedule. Remove it, or use scheduleType "linear".`;
      if (betaStart !== BETA_START) refuse(context, 'betaStart', unused);
      if (betaEnd !== BETA_END) refuse(context, 'betaEnd', unused);
    } else if (betaStart > betaEnd) {
      refuse(context, 'betaStart', `must not exceed betaEnd, but ${betaStart} is above ${betaEnd}.`);
    }
  });

export type ScheduleOptions = z.input<typeof scheduleSchema>;
export type ScheduleConfig = Frozen<z.output<typeof scheduleSchema>>;

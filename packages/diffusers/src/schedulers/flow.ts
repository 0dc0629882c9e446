// The scheduler of the flow models. Their pipelines lay out its times, and work out its shift where that varies.
import { InputError, parseConfig, type SamplingConfig, samplingSchema } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, expectClass, off, only, readOptions } from '../config-keys.js';
import { lackedSettings } from './classes.js';

const CLASS = 'FlowMatchEulerDiscreteScheduler';

const KEYS = {
  // The pipelines divide a timestep by 1000, whatever the scheduler says.
  num_train_timesteps: only(1000),
  invert_sigmas: off,
  shift: z.number().positive().default(1),
  use_dynamic_shifting: z.boolean().default(false),
  base_shift: z.number().default(0.5),
  max_shift: z.number().default(1.15),
  base_image_seq_len: count.default(256),
  max_image_seq_len: count.default(4096),
};

/** Other values of these keys change only the grid or the steps, so the model samples without them and says so. */
const HAS = {
  shift_terminal: [null, 0],
  use_karras_sigmas: [false],
  use_exponential_sigmas: [false],
  use_beta_sigmas: [false],
  stochastic_sampling: [false],
};

type Pieces = Exclude<z.input<typeof samplingSchema>['shift'], number | undefined>['pieces'];

/** The lines of log shift over tokens that FLUX.2's makers fitted, for runs of 10 and of 200 steps. */
const AT_10_STEPS = { base: 1.89833333, perToken: 8.73809524e-5 };
const AT_200_STEPS = { base: 0.45666666, perToken: 1.6927e-4 };
const perStep = (AT_200_STEPS.base - AT_10_STEPS.base) / 190;
const perTokenStep = (AT_200_STEPS.perToken - AT_10_STEPS.perToken) / 190;

/** FLUX.2's shift is linear in the steps through both lines, and follows the second alone for large pictures. */
export const EMPIRICAL_SHIFT: Pieces = [
  {
    maxTokens: 4300,
    base: AT_10_STEPS.base - 10 * perStep,
    perToken: AT_10_STEPS.perToken - 10 * perTokenStep,
    perStep,
    perTokenStep,
  },
  AT_200_STEPS,
];

/** The line of log shift through the two points that a config gives. */
function savedLine(given: z.output<z.ZodObject<typeof KEYS>>, file: string): Pieces {
  const { base_shift: low, max_shift: high, base_image_seq_len: few, max_image_seq_len: many } = given;
  if (few === many)
    throw new InputError(
      `${file}: base_image_seq_len and max_image_seq_len are both ${few}, but must differ.`,
    );
  const perToken = (high - low) / (many - few);
  return [{ base: low - perToken * few, perToken }];
}

/**
 * The keys of a model's config that a flow's scheduler gives. A token is `patchSize` latents a side. `pieces` are
 * those of a pipeline that puts its own curve in place of the scheduler's.
 */
export function readFlowScheduler(
  { config, file }: { config: Json; file: string },
  { patchSize, pieces }: { patchSize: number; pieces?: Pieces },
): Json & { sampling: SamplingConfig } {
  expectClass(config, [CLASS], file);
  const settings = Object.fromEntries(Object.entries(config).filter(([, value]) => value !== null));
  const given = readOptions(settings, KEYS, file);
  if (given.use_dynamic_shifting) readOptions(settings, { time_shift_type: only('exponential') }, file);
  return {
    process: { type: 'flow' },
    predictionType: 'flow',
    sampler: 'euler',
    sampling: parseConfig(samplingSchema, {
      shift: given.use_dynamic_shifting
        ? { patchSize, pieces: pieces ?? savedLine(given, file) }
        : given.shift,
      rules: { grid: { timesteps: 'trailing' } },
      strengthBy: 'stepsRoundedUp',
      standsInFor: lackedSettings(CLASS, config, HAS),
    }),
  };
}

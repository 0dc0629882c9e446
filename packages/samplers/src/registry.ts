import { InputError, registry, type SamplerName, type SamplerRules, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { Schedule } from '@langevin/schedules';
import type { Clip } from './clip.js';
import type { Sampler } from './sampler.js';
import { ddim } from './solvers/ddim.js';
import { ddpm } from './solvers/ddpm.js';
import { deis } from './solvers/deis.js';
import { dpm2m, dpm2s, dpm3m, unipc } from './solvers/dpm.js';
import { dpmSde } from './solvers/dpm-sde.js';
import { heun } from './solvers/heun.js';
import { ipndm } from './solvers/ipndm.js';
import { lcm } from './solvers/lcm.js';
import { pndm } from './solvers/pndm.js';
import { predictorCorrector, sde } from './solvers/sde.js';

/** What a sampler is told of its run. */
export interface SamplerContext {
  readonly schedule: Schedule;
  /** Those of the whole grid. An edit may take only the last of them. */
  readonly steps: number;
  /** Those of a pretrained model's `sampling`. */
  readonly rules?: SamplerRules;
  /** Set only for `ddim`, where the rules have it clip in place of the denoiser. */
  readonly clip?: Clip;
}

export interface SamplerDefinition<Schema extends z.ZodType = z.ZodType> {
  /** The name that calls, configs and `--sampler` give. */
  readonly type: string;
  /** For the sampler's own settings, each with a default. Without it there are none. */
  readonly schema?: Schema;
  build(config: z.output<Schema>, context: SamplerContext): Sampler;
}

export const samplers = registry<SamplerDefinition>('sampler');

/** Makes a sampler available by name to `generate`, the edits, configs and the command line. */
export function registerSampler<Schema extends z.ZodType>(definition: SamplerDefinition<Schema>): void {
  samplers.register(definition);
}

const WITHOUT_SETTINGS: Record<Exclude<SamplerName, 'ddim'>, (context: SamplerContext) => Sampler> = {
  ddpm: ({ rules }) => ddpm(rules?.variance),
  // Euler's method on x/α over σ/α, or on a flow over t, is exactly deterministic DDIM.
  euler: () => ddim(0),
  // Its ancestral form is exactly DDIM with all the fresh noise.
  'euler-ancestral': () => ddim(1),
  heun: () => heun,
  'dpm++2m': () => dpm2m(false),
  'dpm++2m-sde': () => dpm2m(true),
  'dpm++2s': ({ steps }) => dpm2s(false, steps),
  'dpm++2s-sde': ({ steps }) => dpm2s(true, steps),
  'dpm++sde': ({ schedule }) => dpmSde(schedule),
  'dpm++3m': () => dpm3m,
  deis: () => deis,
  unipc: () => unipc,
  ipndm: () => ipndm,
  pndm: ({ schedule, rules }) => pndm(schedule, rules),
  lcm: ({ schedule, rules }) => {
    if (!schedule.numTimesteps)
      throw new InputError('The sampler "lcm" needs a model with discrete timesteps.');
    return lcm(rules?.timestepScaling);
  },
  sde: () => sde,
  pc: () => predictorCorrector,
};

samplers.builtIn({
  type: 'ddim',
  schema: section({ eta: z.number().min(0).max(1).default(0) }),
  build: ({ eta }: { eta: number }, { clip }) => ddim(eta, clip),
});
for (const [type, build] of Object.entries(WITHOUT_SETTINGS))
  samplers.builtIn({ type, build: (_, context) => build(context) });

/** The built-in samplers, and those that plugins have registered so far. */
export const samplerNames = (): string[] => samplers.types();

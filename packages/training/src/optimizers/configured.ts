import type { optimizerSchema } from '@langevin/config';
import type * as z from 'zod';
import { constant, warmupCosine } from './learning-rates.js';
import { muon } from './muon.js';
import { adamw, chain, clipByGlobalNorm, type Optimizer } from './optimizers.js';

const unchanged: Optimizer = { init: () => ({}), update: (update, state) => ({ update, state }) };

/** The optimizer that a training config describes. Its state has the same names whatever the config. */
export function configuredOptimizer(config: z.output<typeof optimizerSchema>): Optimizer {
  const { optimizer, learningRate, learningRateSchedule, warmupSteps, weightDecay, clipNorm } = config;
  const rate = (learningRateSchedule === 'cosine' ? warmupCosine : constant)(learningRate, { warmupSteps });
  return chain(
    clipNorm === null ? unchanged : clipByGlobalNorm(clipNorm),
    (optimizer === 'muon' ? muon : adamw)(rate, { weightDecay }),
  );
}

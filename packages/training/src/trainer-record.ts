import { InputError } from '@langevin/config';
import type { Checkpoint } from '@langevin/models';
import * as z from 'zod';
import { distillation } from './objectives/distillation.js';
import { countersSchema } from './step/gradient-step.js';
import { ownParts, type TrainerOptions } from './trainer-options.js';

const counter = z.int().min(0);

/** The `training` record of a checkpoint. Keys may be added, but never renamed or dropped. */
export const recordSchema = z.object({
  config: z.looseObject({ objective: z.looseObject({ type: z.string() }).optional() }),
  customOptimizer: z.boolean(),
  customLoss: z.boolean().optional(),
  customObjective: z.boolean().optional(),
  state: z.object({
    step: counter,
    /** Samples seen. */
    position: counter,
    /** The steps that went, or will go, to a latent model's autoencoder. */
    autoencoderSteps: counter.optional(),
    data: z
      .object({ size: counter, fingerprint: z.string(), readByEarlierRelease: z.boolean().optional() })
      .optional(),
  }),
  /** Of the network that is being trained. */
  counters: countersSchema,
  criticCounters: countersSchema.optional(),
  /** Whatever the program that runs the trainer wants back on resuming. */
  notes: z.unknown().optional(),
});

export type TrainerRecord = z.output<typeof recordSchema>;

/** The record of a run. It refuses `changes` that lack what the run was given as code, or that move its stages. */
export function readRecord(file: Checkpoint, changes: TrainerOptions): TrainerRecord {
  const record = file.record('training', recordSchema.optional());
  if (!record)
    throw new InputError(
      `${file.name} holds a model but no training state. Start a new training from it instead.`,
    );
  const lacking = (what: string, key: string): InputError =>
    new InputError(`${file.name} was trained with ${what} of your own. Give the same one as \`${key}\`.`);
  const own = ownParts(changes);
  if (record.customOptimizer && !own.optimizer) throw lacking('an optimizer', 'optimizer');
  if (record.customLoss && !own.loss) throw lacking('a loss', 'loss');
  if (record.customObjective && !own.objective) throw lacking('an objective', 'objective');
  const { autoencoderSteps } = record.state;
  if (autoencoderSteps !== undefined && (changes.autoencoderSteps ?? autoencoderSteps) !== autoencoderSteps)
    throw new InputError(
      `The run gives its autoencoder ${autoencoderSteps} steps, and that cannot change now.`,
    );
  return record;
}

type ObjectiveConfig = Readonly<TrainerRecord['config']['objective']>;

/** A run keeps its objective. A distillation keeps its options too, since they say what each step was for. */
export function expectSameObjective(before: ObjectiveConfig, now: ObjectiveConfig): void {
  const [was, is] = [before, now].map((objective) => objective?.type ?? 'denoising');
  if (was !== is)
    throw new InputError(`The run has the objective "${was}", and that cannot change to "${is}" now.`);
  if (is !== distillation.type) return;
  for (const key of Object.keys(distillation.schema.shape)) {
    const [kept, asked] = [before, now].map((objective) => JSON.stringify(objective?.[key]) ?? 'unset');
    if (kept !== asked)
      throw new InputError(`The run's ${key} is ${kept}, and that cannot change to ${asked} now.`);
  }
}

import * as z from 'zod';

const counter = z.int().min(0);

/** The `training` record of a checkpoint. Keys may be added, but never renamed or dropped. */
export const recordSchema = z.object({
  config: z.looseObject({}),
  customOptimizer: z.boolean(),
  state: z.object({
    step: counter,
    /** Samples seen. */
    position: counter,
    /** Steps that changed the current network: a skipped step is none. */
    updates: counter,
    skippedInARow: counter,
    data: z.object({ size: counter, fingerprint: z.string() }).optional(),
  }),
  /** Whatever the program that runs the trainer wants back on resuming. */
  notes: z.unknown().optional(),
});

export type TrainerState = z.output<typeof recordSchema>['state'];

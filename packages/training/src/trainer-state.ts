import * as z from 'zod';
import { countersSchema } from './gradient-step.js';

const counter = z.int().min(0);

/** The `training` record of a checkpoint. Keys may be added, but never renamed or dropped. */
export const recordSchema = z.object({
  config: z.looseObject({}),
  customOptimizer: z.boolean(),
  customLoss: z.boolean().optional(),
  state: z.object({
    step: counter,
    /** Samples seen. */
    position: counter,
    /** The steps that went, or will go, to a latent model's autoencoder. */
    autoencoderSteps: counter.optional(),
    data: z.object({ size: counter, fingerprint: z.string() }).optional(),
  }),
  /** Of the network that is being trained. */
  counters: countersSchema,
  /** Whatever the program that runs the trainer wants back on resuming. */
  notes: z.unknown().optional(),
});

export type TrainerRecord = z.output<typeof recordSchema>;

import * as z from 'zod';

/** What diffusers has no place for. It stands under a private key of model_index.json, which diffusers passes over. */
export const NOTES_KEY = '_langevin';

export const notesSchema = z.object({
  numClasses: z.int().min(0),
  labelDropout: z.number(),
  cfgScale: z.number(),
  cfgInterval: z.array(z.number()).readonly().optional(),
  numInferenceSteps: z.int().optional(),
  classNames: z.array(z.string()).optional(),
});

export type Notes = z.output<typeof notesSchema>;

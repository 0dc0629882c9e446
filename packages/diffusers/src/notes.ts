import type { Json } from '@langevin/hub';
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

type Notes = z.output<typeof notesSchema>;

/** The notes of an export of ours, unless its network has since been swapped for one with too few labels. */
export function readNotes(index: Json | undefined, numLabels: number): Notes | undefined {
  const notes = notesSchema.safeParse(index?.[NOTES_KEY]).data;
  const fits =
    notes && notes.numClasses + Number(notes.numClasses > 0 && notes.labelDropout > 0) <= numLabels;
  return fits ? { classNames: undefined, ...notes } : undefined;
}

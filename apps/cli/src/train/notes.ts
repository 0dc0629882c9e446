// What `train` has noted in a checkpoint, for those who can do without it.
import { withCheckpoint } from '@langevin/models/node';
import * as z from 'zod';

/** Nothing, if the file is missing, damaged or has no such notes. */
export function notesIn<Notes>(path: string, notes: z.ZodType<Notes>): Notes | undefined {
  try {
    return withCheckpoint(path, (file) => file.record('training', z.object({ notes })).notes);
  } catch {
    return undefined;
  }
}

/** How far training moved the images of the model at `path`. */
export const shiftOf = (path: string): number | undefined =>
  notesIn(path, z.object({ run: z.object({ augment: z.object({ shift: z.int() }) }) }))?.run.augment.shift;

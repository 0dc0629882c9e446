// What a run keeps of itself: notes in its checkpoint, and data.json. They are read here, in the current format alone.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { InputError } from '@langevin/config';
import { augmentSchema } from '@langevin/data';
import { expandHome, shortenHome } from '@langevin/files/node';
import type { Checkpoint, DiffusionModel } from '@langevin/models';
import { withCheckpoint } from '@langevin/models/node';
import * as z from 'zod';
import type { DataFlags } from '../flags/table.js';
import { BUILT_IN, type DataSource, flaggedData } from '../inputs/data.js';
import { isSameFile } from '../outputs/paths.js';
import { migrateRun, migrateSource } from './migrate.js';

/** Where the data is. It stays out of the checkpoint, whose bytes must not depend on a path. */
export const SOURCE_FILE = 'data.json';

const section = z.looseObject({});
const probeSchema = z.object({ step: z.int(), loss: z.number(), stage: z.string().optional() });
const dataSchema = z.object({ fingerprint: z.string(), readByEarlierRelease: z.boolean().optional() });
const runSchema = z.object({
  config: section,
  state: z.object({ step: z.int(), data: dataSchema.optional() }),
  /** The command's own settings, the model section as it was given, and the loss on fixed samples. */
  notes: z.object({
    run: z.looseObject({ augment: augmentSchema.optional() }),
    model: section,
    probe: probeSchema.optional(),
    /** An unfinished student holds its metrics, since it may have no folder of its own. */
    rows: z.array(z.looseObject({ step: z.int(), loss: z.number().nullable() })).optional(),
  }),
});
const storedPath = z.string().transform(expandHome);
const sourceSchema = z.union([
  z.strictObject({
    path: storedPath,
    conditions: z.record(z.string(), storedPath).optional(),
    captionLines: z.enum(['draw', 'join']).optional(),
    files: z.array(z.object({ name: z.string(), className: z.string().optional() })).optional(),
    classNames: z.array(z.string()).optional(),
  }),
  z.strictObject({ builtIn: z.literal(true) }).transform(() => ({})),
]);

export type Probe = z.output<typeof probeSchema>;
export type StoredRun = z.output<typeof runSchema>;

/** Nothing, for a checkpoint that holds a model alone. */
export function storedRun(checkpoint: Checkpoint): StoredRun | undefined {
  return checkpoint.record('training', section.transform(migrateRun).pipe(runSchema).optional());
}

/** Nothing, if the file is missing or damaged. */
export function notesIn(path: string): StoredRun['notes'] | undefined {
  try {
    return withCheckpoint(path, storedRun)?.notes;
  } catch {
    return undefined;
  }
}

export function storedSource(folder: string): DataSource | undefined {
  try {
    return sourceSchema.parse(migrateSource(JSON.parse(readFileSync(join(folder, SOURCE_FILE), 'utf8'))));
  } catch {
    return undefined;
  }
}

/** The text of data.json. Run folders get shared, so it does not give away the user's name. */
export function sourceText({ path, conditions, ...rest }: DataSource): string {
  if (path === undefined || (!conditions && isSameFile(BUILT_IN, path))) return '{"builtIn":true}\n';
  const withoutHome = (each: string): string => shortenHome(resolve(each));
  const named = conditions && Object.entries(conditions).map(([name, each]) => [name, withoutHome(each)]);
  return `${JSON.stringify({ path: withoutHome(path), conditions: named && Object.fromEntries(named), ...rest })}\n`;
}

/** The data of the run that `model` is or is in. */
export const dataOfRun = (model: string): DataSource | undefined =>
  storedSource(model) ?? storedSource(dirname(model));

/** What the flags name, and else the run's own. */
export function trainedData(
  { classNames }: DiffusionModel,
  flags: DataFlags & { model: string },
): DataSource {
  const stored = dataOfRun(flags.model);
  const isBuiltIn = classNames?.join('\n') === readFileSync(join(BUILT_IN, 'classes.txt'), 'utf8').trim();
  if (flags.data === undefined && !stored && !isBuiltIn)
    throw new InputError(`${flags.model} does not say what it was trained on. Give --data.`);
  const expectThere = (flag: string, path: string | undefined): void => {
    if (path === undefined || existsSync(path)) return;
    throw new InputError(
      `${flags.model} was trained on ${path}, which does not exist. Give ${flag} with its new place.`,
    );
  };
  if (flags.data === undefined) expectThere('--data', stored?.path);
  if (!flags.condition)
    for (const path of Object.values(stored?.conditions ?? {})) expectThere('--condition', path);
  // Other data has other files and classes.
  return flaggedData(flags, flags.data ? { ...stored, files: undefined, classNames: undefined } : stored);
}

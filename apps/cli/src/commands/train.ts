import { InputError } from '@langevin/config';
import type { Checkpoint } from '@langevin/models';
import { measureSpeed } from '@langevin/training';
import { startEngine } from '../devices/engine.js';
import type { Flags } from '../flags/table.js';
import { readConfigFile } from '../inputs/config-file.js';
import { type DataSource, flaggedData } from '../inputs/data.js';
import { withoutUnset } from '../inputs/sampling-options.js';
import { isSameFile } from '../outputs/paths.js';
import type { RunFolder } from '../run/folder.js';
import { notesIn, storedSource } from '../run/stored.js';
import { execute } from '../train/execute.js';
import { launch, type Saved } from '../train/launch.js';
import { newRun } from '../train/new-run.js';
import type { Ranks } from '../train/ranks.js';
import { resumedRun } from '../train/resumed-run.js';
import { overlaid, type Run } from '../train/settings.js';

type TrainFlags = Flags<'train'>;

/** Such a run writes the same plan again, so nothing is lost. */
async function repeatsOwnPlan(
  folder: RunFolder,
  { config, steps, minutes, seed }: TrainFlags,
): Promise<boolean> {
  if (!isSameFile(folder.path('plan'), config) || (steps ?? minutes ?? seed) !== undefined) return false;
  return (await readConfigFile(config)).training?.stepPlan !== undefined;
}

async function savedRun(folder: RunFolder, flags: TrainFlags): Promise<Saved | undefined> {
  const { resume, overwrite, from, base, textEncoder, data, config } = flags;
  if (resume && folder.hasCheckpoint) {
    const path = folder.path('checkpoint');
    if (notesIn(path)?.rows)
      throw new InputError(
        `${path} is an unfinished student. Continue it with \`langevin distill --resume\`.`,
      );
    return { path, data: storedSource(folder.root) };
  }
  const isConfigKept = await repeatsOwnPlan(folder, flags);
  folder.expectInputsSafe([from, base, textEncoder], flaggedData(flags), isConfigKept ? undefined : config);
  if (!overwrite) folder.expectNoRun();
  if (!resume || data !== undefined) return undefined;
  throw new InputError(
    `${folder.root} holds no run to resume. Check --out, or start one there with --data or without --resume.`,
  );
}

async function prepare(
  flags: TrainFlags,
  ranks: Ranks,
  checkpoint?: Checkpoint,
  data?: DataSource,
): Promise<Run> {
  const [{ mpi }, { steps, minutes, seed }] = [ranks, flags];
  const overrides = withoutUnset({ steps, minutes, seed });
  const { file, speed } = await ranks.together(async () => {
    const file = await readConfigFile(flags.config);
    await startEngine(flags, mpi?.threads);
    const isTimed = !checkpoint && overlaid(file.training, overrides).minutes !== undefined;
    return { file, speed: isTimed ? await measureSpeed() : 0 };
  });
  // The slowest rank sets the pace.
  const speeds = ranks.gather(speed);
  const request = { flags, file, overrides, data: flaggedData(flags, data), reducer: mpi };
  return ranks.together(() =>
    checkpoint
      ? resumedRun(checkpoint, request)
      : newRun(request, speeds.length * Math.min(...speeds) || undefined),
  );
}

export function train(flags: TrainFlags): Promise<void> {
  return launch(flags, {
    find: (folder) => savedRun(folder, flags),
    prepare: (...args) => prepare(flags, ...args),
    execute,
  });
}

import { InputError } from '@langevin/config';
import { FileSource } from '@langevin/files/node';
import { Checkpoint } from '@langevin/models';
import { measureSpeed } from '@langevin/training';
import { startEngine } from '../devices/engine.js';
import type { Flags } from '../flags/table.js';
import { readConfigFile } from '../inputs/config-file.js';
import { flaggedData } from '../inputs/data.js';
import { withoutUnset } from '../inputs/sampling-options.js';
import { isSameFile } from '../outputs/paths.js';
import { RunFolder } from '../run/folder.js';
import { storedSource } from '../run/stored.js';
import { interruptible } from '../terminal/interruption.js';
import { describe } from '../train/describe.js';
import { advance, execute } from '../train/execute.js';
import { newRun } from '../train/new-run.js';
import { type Ranks, withRanks } from '../train/ranks.js';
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

/** The bytes of the checkpoint to resume, or nothing for a new run. */
async function savedRun(folder: RunFolder, flags: TrainFlags): Promise<Uint8Array | undefined> {
  const { resume, overwrite, from, textEncoder, data, config } = flags;
  if (resume && overwrite) throw new InputError('Give either --resume or --overwrite, not both.');
  if (resume && folder.hasCheckpoint) {
    const file = new FileSource(folder.path('checkpoint'));
    const bytes = file.subarray(0, file.length);
    file.close();
    return bytes;
  }
  const isConfigKept = await repeatsOwnPlan(folder, flags);
  folder.expectInputsSafe([from, textEncoder], flaggedData(flags), isConfigKept ? undefined : config);
  if (!overwrite) folder.expectNoRun();
  if (!resume || data !== undefined) return undefined;
  throw new InputError(
    `${folder.root} holds no run to resume. Check --out, or start one there with --data or without --resume.`,
  );
}

/** Rank 0 alone has the folder, and sends the others what they need of it. */
async function prepare(flags: TrainFlags, folder: RunFolder | undefined, ranks: Ranks): Promise<Run> {
  const [{ mpi }, { steps, minutes, seed }] = [ranks, flags];
  const own = await ranks.together(async () => folder && savedRun(folder, flags));
  const [found] = ranks.gather(
    own && folder && { name: folder.path('checkpoint'), source: storedSource(folder.root) },
  );
  const bytes = mpi?.broadcast(own ?? new Uint8Array()) ?? own;
  const overrides = withoutUnset({ steps, minutes, seed });
  const { file, speed } = await ranks.together(async () => {
    const file = await readConfigFile(flags.config);
    await startEngine(flags, mpi?.threads);
    const isTimed = !found && overlaid(file.training, overrides).minutes !== undefined;
    return { file, speed: isTimed ? await measureSpeed() : 0 };
  });
  // The slowest rank sets the pace.
  const speeds = ranks.gather(speed);
  const request = { flags, file, overrides, data: flaggedData(flags, found?.source), reducer: mpi };
  return ranks.together(async () =>
    found && bytes
      ? resumedRun(new Checkpoint(bytes, found.name), request)
      : newRun(request, speeds.length * Math.min(...speeds) || undefined),
  );
}

export function train(flags: TrainFlags): Promise<void> {
  return withRanks(flags.backend, async (ranks) => {
    const folder = await ranks.together(async () =>
      ranks.mpi?.rank ? undefined : RunFolder.open(flags.out),
    );
    try {
      const run = await prepare(flags, folder, ranks);
      const { trainer, settings, dataset } = run;
      ranks.expectSame({
        model: trainer.model.config,
        training: { ...trainer.config, ...settings },
        data: { size: dataset.size, fingerprint: dataset.fingerprint },
      });
      // No step yet: this checks the data against the model before anything in the folder changes.
      const { batchSize, augment } = settings;
      await ranks.together(() => trainer.fit(dataset, { steps: 0, batchSize, augment }));
      describe(run, ranks.mpi?.size);
      await interruptible(async (signal) => {
        const stop = ranks.sharedStop(signal);
        await (folder ? execute(folder, run, stop) : advance(run, stop));
      });
    } finally {
      folder?.close();
    }
  });
}

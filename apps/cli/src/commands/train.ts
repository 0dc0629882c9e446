import { InputError } from '@langevin/config';
import type { Mpi } from '@langevin/distributed';
import { Checkpoint } from '@langevin/models';
import { FileSource } from '@langevin/models/node';
import { measureSpeed } from '@langevin/training';
import { readConfigFile } from '../config-file.js';
import { type EngineFlags, startEngine } from '../engine.js';
import { reportFailure } from '../failure.js';
import { isSameFile } from '../inputs.js';
import { interruptible } from '../interruption.js';
import { setSilent } from '../progress.js';
import { describe } from '../train/describe.js';
import { execute, follow } from '../train/execute.js';
import { expectInputsSafe } from '../train/own-inputs.js';
import { overlaid, prepareNewRun, prepareResumedRun, type Run } from '../train/prepare.js';
import { expectSameSetup, joinRanks, onEveryRank, SharedFailure, sharedStop } from '../train/ranks.js';
import { type DataFlags, flaggedData, RunFolder } from '../train/run-folder.js';

interface TrainFlags extends EngineFlags, DataFlags {
  config?: string;
  from?: string;
  loraRank?: number;
  textEncoder?: string;
  safetyChecker?: boolean;
  out: string;
  steps?: number;
  minutes?: number;
  seed?: number;
  resume?: boolean;
  overwrite?: boolean;
}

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
    try {
      return file.subarray(0, file.length);
    } finally {
      file.close();
    }
  }
  expectInputsSafe(folder, {
    models: [from, textEncoder],
    data: flaggedData(flags),
    config: (await repeatsOwnPlan(folder, flags)) ? undefined : config,
  });
  if (!overwrite) folder.expectNoRun();
  if (resume && data === undefined)
    throw new InputError(
      `${folder.root} holds no run to resume. Check --out, or start one there with --data or without --resume.`,
    );
  return undefined;
}

/** Rank 0 alone has the folder, and sends the others what they need of it. */
async function prepare(flags: TrainFlags, folder: RunFolder | undefined, mpi: Mpi | undefined): Promise<Run> {
  const { steps, minutes, seed, from } = flags;
  const own = await onEveryRank(mpi, async () => folder && savedRun(folder, flags));
  const found = { name: own && folder?.path('checkpoint'), remembered: folder?.dataSource };
  const [{ name, remembered }] = mpi?.gather(found) ?? [found];
  const bytes = mpi?.broadcast(own ?? new Uint8Array()) ?? own;
  const overrides = Object.fromEntries(
    Object.entries({ steps, minutes, seed }).filter(([, value]) => value !== undefined),
  );
  const { file, speed } = await onEveryRank(mpi, async () => {
    const file = await readConfigFile(flags.config);
    await startEngine(flags, mpi?.threads);
    const isTimed = !name && overlaid(file.training, overrides).minutes !== undefined;
    return { file, speed: isTimed ? await measureSpeed() : 0 };
  });
  // The slowest rank sets the pace.
  const speeds = mpi?.gather(speed) ?? [speed];
  return onEveryRank(mpi, async () => {
    const request = {
      file,
      data: flaggedData(flags, name ? remembered : undefined),
      from,
      loraRank: flags.loraRank,
      textEncoder: flags.textEncoder,
      safetyChecker: flags.safetyChecker,
      overrides,
      speed: speeds.length * Math.min(...speeds) || undefined,
      reducer: mpi,
    };
    return name && bytes ? prepareResumedRun(new Checkpoint(bytes, name), request) : prepareNewRun(request);
  });
}

async function trainWith(flags: TrainFlags, mpi: Mpi | undefined): Promise<void> {
  let folder: RunFolder | undefined;
  try {
    await onEveryRank(mpi, async () => {
      if (!mpi?.rank) folder = await RunFolder.open(flags.out);
    });
    const run = await prepare(flags, folder, mpi);
    const { trainer, settings, dataset } = run;
    if (mpi)
      expectSameSetup(mpi, {
        model: trainer.model.config,
        training: { ...trainer.config, ...settings },
        data: { size: dataset.size, fingerprint: dataset.fingerprint },
      });
    // No step yet: this checks the data against the model before anything in the folder changes.
    await onEveryRank(mpi, () =>
      trainer.fit(dataset, { steps: 0, batchSize: settings.batchSize, augment: settings.augment }),
    );
    describe(run, mpi?.size);
    await interruptible((signal) => {
      const stop = sharedStop(mpi, signal);
      return folder ? execute(folder, run, stop) : follow(run, stop);
    });
  } finally {
    folder?.close();
  }
}

export async function train(flags: TrainFlags): Promise<void> {
  const mpi = await joinRanks(flags.backend);
  if (!mpi) return trainWith(flags, undefined);
  setSilent(mpi.rank > 0);
  try {
    await trainWith(flags, mpi);
  } catch (error) {
    // A failure of this rank alone leaves the others waiting for it.
    const isShared = error instanceof SharedFailure;
    if (!isShared) setSilent(false);
    process.exitCode = reportFailure(error, isShared ? '' : `On rank ${mpi.rank}: `);
    if (!isShared) mpi.abort(process.exitCode);
  }
  mpi.finish();
}

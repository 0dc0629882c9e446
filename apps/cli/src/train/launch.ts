// What `train` and `distill` share: the ranks, the folder, the checks before the first step, and stopping.
import { InputError } from '@langevin/config';
import { FileSource } from '@langevin/files/node';
import { Checkpoint } from '@langevin/models';
import type { Flags } from '../flags/table.js';
import type { DataSource } from '../inputs/data.js';
import { RunFolder } from '../run/folder.js';
import { interruptible } from '../terminal/interruption.js';
import { describe } from './describe.js';
import { advance } from './execute.js';
import { type Ranks, type Stop, withRanks } from './ranks.js';
import type { Run } from './settings.js';

/** A checkpoint to resume, and where its data was. */
export interface Saved {
  path: string;
  data?: DataSource;
}

export interface Job {
  /** Rank 0 alone has the folder. It finds what to resume there, or checks that a new run may start. */
  find(folder: RunFolder): Promise<Saved | undefined>;
  prepare(ranks: Ranks, checkpoint?: Checkpoint, data?: DataSource): Promise<Run>;
  /** On rank 0. The others only step. */
  execute(folder: RunFolder, run: Run, stop: Stop, resumed?: string): Promise<void>;
}

async function prepared(job: Job, ranks: Ranks, saved: Saved | undefined): Promise<Run> {
  if (!saved) return job.prepare(ranks);
  const { mpi } = ranks;
  const file = await ranks.together(async () => (mpi?.rank ? undefined : new FileSource(saved.path)));
  try {
    // The other ranks may not see the file, so they get its bytes.
    const own = mpi && (await ranks.together(async () => file?.subarray(0, file.length) ?? new Uint8Array()));
    const source = own ? mpi.broadcast(own) : (file as FileSource);
    return await job.prepare(
      ranks,
      await ranks.together(async () => new Checkpoint(source, saved.path)),
      saved.data,
    );
  } finally {
    file?.close();
  }
}

export function launch(flags: Flags<'train' | 'distill'>, job: Job): Promise<void> {
  return withRanks(flags.backend, async (ranks) => {
    const folder = await ranks.together(async () => {
      if (flags.resume && flags.overwrite)
        throw new InputError('Give either --resume or --overwrite, not both.');
      return ranks.mpi?.rank ? undefined : RunFolder.open(flags.out);
    });
    try {
      const [saved] = ranks.gather(await ranks.together(async () => folder && job.find(folder)));
      const run = await prepared(job, ranks, saved);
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
        await (folder ? job.execute(folder, run, stop, saved?.path) : advance(run, stop));
      });
    } finally {
      folder?.close();
    }
  });
}

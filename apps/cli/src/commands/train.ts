import { InputError } from '@langevin/config';
import { startBackend } from '../backend.js';
import { readConfigFile } from '../config-file.js';
import type { BackendName } from '../flags.js';
import { say } from '../progress.js';
import { execute } from '../train/execute.js';
import { interruptible } from '../train/interruption.js';
import { prepareNewRun, prepareResumedRun, type Run } from '../train/prepare.js';
import { RunFolder } from '../train/run-folder.js';

interface TrainFlags {
  data?: string;
  config?: string;
  out: string;
  steps?: number;
  seed?: number;
  backend: BackendName;
  resume?: boolean;
  overwrite?: boolean;
}

function describe({ trainer: { model, step }, dataset }: Run): void {
  const classes = dataset.numClasses > 0 ? ` in ${dataset.numClasses} classes` : '';
  say(`Data: ${dataset.size.toLocaleString('en')} images of ${dataset.shape.join('×')}${classes}`);
  say(
    `Model: ${model.config.type} with ${model.parameterCount.toLocaleString('en')} parameters${step > 0 ? `, resumed at step ${step}` : ''}`,
  );
}

export async function train(flags: TrainFlags): Promise<void> {
  const { data, steps, seed } = flags;
  if (flags.resume && flags.overwrite) throw new InputError('Give either --resume or --overwrite, not both.');
  const overrides = { ...(steps !== undefined && { steps }), ...(seed !== undefined && { seed }) };
  const request = { file: await readConfigFile(flags.config), data, overrides };
  const folder = await RunFolder.open(flags.out);
  try {
    const isNew = !(flags.resume && folder.hasCheckpoint);
    if (isNew && !flags.overwrite) folder.expectNoRun();
    await startBackend(flags.backend);
    const run = isNew ? await prepareNewRun(request) : await prepareResumedRun(folder, request);
    describe(run);
    await interruptible((signal) => execute(folder, run, { isNew, signal }));
  } finally {
    folder.close();
  }
}

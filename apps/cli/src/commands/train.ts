import { InputError } from '@langevin/config';
import { readConfigFile } from '../config-file.js';
import { type EngineFlags, startEngine } from '../engine.js';
import { interruptible } from '../interruption.js';
import { announce } from '../progress.js';
import { execute } from '../train/execute.js';
import { prepareNewRun, prepareResumedRun, type Run } from '../train/prepare.js';
import { RunFolder } from '../train/run-folder.js';

interface TrainFlags extends EngineFlags {
  data?: string;
  config?: string;
  from?: string;
  out: string;
  steps?: number;
  seed?: number;
  resume?: boolean;
  overwrite?: boolean;
}

function describe({ trainer: { model, step }, dataset }: Run): void {
  const classes = dataset.numClasses > 0 ? ` in ${dataset.numClasses} classes` : '';
  announce(`Data: ${dataset.size.toLocaleString('en')} images of ${dataset.shape.join('×')}${classes}`);
  announce(
    `Model: ${model.config.type} with ${model.parameterCount.toLocaleString('en')} parameters${step > 0 ? `, resumed at step ${step}` : ''}`,
  );
}

export async function train(flags: TrainFlags): Promise<void> {
  const { data, from, steps, seed } = flags;
  if (flags.resume && flags.overwrite) throw new InputError('Give either --resume or --overwrite, not both.');
  const overrides = { ...(steps !== undefined && { steps }), ...(seed !== undefined && { seed }) };
  const request = { file: await readConfigFile(flags.config), data, from, overrides };
  const folder = await RunFolder.open(flags.out);
  try {
    const isNew = !(flags.resume && folder.hasCheckpoint);
    if (isNew && !flags.overwrite) folder.expectNoRun();
    await startEngine(flags);
    const run = isNew ? await prepareNewRun(request) : await prepareResumedRun(folder, request);
    describe(run);
    await interruptible((signal) => execute(folder, run, { isNew, signal }));
  } finally {
    folder.close();
  }
}

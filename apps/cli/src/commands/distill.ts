import { statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { InputError } from '@langevin/config';
import type { Checkpoint } from '@langevin/models';
import { type Reducer, recipe, type StudentOptions, studentTrainer } from '@langevin/training';
import { startEngine } from '../devices/engine.js';
import type { Flags } from '../flags/table.js';
import { type DataSource, dataFor, flaggedData, parted } from '../inputs/data.js';
import { loadModel } from '../inputs/model.js';
import { withoutUnset } from '../inputs/sampling-options.js';
import { namesIn } from '../outputs/paths.js';
import type { RunFolder } from '../run/folder.js';
import { dataOfRun, storedRun, storedSource, trainedData } from '../run/stored.js';
import { launch, type Saved } from '../train/launch.js';
import { dataWithPriors } from '../train/priors.js';
import { resumedRun } from '../train/resumed-run.js';
import { type Run, splitTraining } from '../train/settings.js';
import { ANY_UNFINISHED, executeStudent } from '../train/student.js';

type DistillFlags = Flags<'distill'>;

const roundsOf = ({ toSteps, fromSteps, stepsPerRound, guidance }: DistillFlags): StudentOptions =>
  withoutUnset({ toSteps, fromSteps, stepsPerRound, guidance });

/** `--resume` takes the folder's latest checkpoint, so an abandoned student never replaces a later run. */
async function savedStudent(folder: RunFolder, flags: DistillFlags): Promise<Saved | undefined> {
  const { model, base, textEncoder, resume, overwrite } = flags;
  const checkpoint = folder.path('checkpoint');
  const [path] = namesIn(folder.root)
    .filter((name) => resume && (name === basename(checkpoint) || ANY_UNFINISHED.test(name)))
    .map((name) => join(folder.root, name))
    .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs);
  const data = path === checkpoint ? storedSource(folder.root) : dataOfRun(model);
  folder.expectInputsSafe([model, base, textEncoder], flaggedData(flags, data));
  if (path) return { path, data };
  if (!overwrite) folder.expectNoRun();
  return undefined;
}

async function newStudent(flags: DistillFlags, reducer?: Reducer): Promise<Run> {
  const { model, textEncoder, batchSize, learningRate, seed } = flags;
  const teacher = await loadModel(model, { frozen: true, base: flags.base, textEncoder });
  const data = trainedData(teacher, flags);
  const whole = await dataFor(teacher, data);
  // The student's samples are drawn from conditions that it has not seen.
  const validationSize = whole.condition ? recipe(whole, { from: teacher }).validationSize : 0;
  const trainer = await studentTrainer(teacher, { ...roundsOf(flags), learningRate, seed, reducer });
  teacher.dispose();
  const { run } = splitTraining({
    steps: trainer.config.totalSteps,
    batchSize: batchSize ?? 16,
    validationSize,
  });
  return {
    trainer,
    isNew: true,
    ...parted(await dataWithPriors(trainer.model, whole, { keepsMixture: true }), validationSize),
    data,
    from: model,
    settings: run,
    givenModel: {},
  };
}

async function resumedStudent(
  flags: DistillFlags,
  checkpoint: Checkpoint,
  data?: DataSource,
  reducer?: Reducer,
): Promise<Run> {
  const { model, textEncoder, batchSize, learningRate, seed } = flags;
  if (!storedRun(checkpoint)?.notes.rows)
    throw new InputError(
      `${checkpoint.name} is no unfinished student, so there is nothing to resume. To replace it, give --overwrite.`,
    );
  const run = await resumedRun(checkpoint, {
    flags: { textEncoder },
    file: { training: { objective: roundsOf(flags) } },
    overrides: withoutUnset({ batchSize, learningRate, seed }),
    data: flaggedData(flags, data),
    reducer,
  });
  return { ...run, from: model };
}

export function distill(flags: DistillFlags): Promise<void> {
  return launch(flags, {
    find: (folder) => savedStudent(folder, flags),
    prepare: (ranks, checkpoint, data) =>
      ranks.together(async () => {
        await startEngine(flags, ranks.mpi?.threads);
        return checkpoint ? resumedStudent(flags, checkpoint, data, ranks.mpi) : newStudent(flags, ranks.mpi);
      }),
    execute: executeStudent,
  });
}

// Steps a student. Unlike a run of `train`, it replaces another run only once it has finished, and as a model alone.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Dataset } from '@langevin/data';
import { writeFilesAtomically } from '@langevin/files/node';
import { Checkpoint, copyModel, type DiffusionModel, loadModel, saveModel } from '@langevin/models';
import { DiffusionTrainer, DivergenceError, studentRound, type TrainingProgress } from '@langevin/training';
import { unusedPath } from '../outputs/paths.js';
import type { Files, RunFolder } from '../run/folder.js';
import { lossPlot } from '../run/loss-plot.js';
import { jsonLines, type Row } from '../run/metrics-log.js';
import { createProbe, SPIKE } from '../run/probe.js';
import { notesIn } from '../run/stored.js';
import { RunFailure } from '../terminal/failure.js';
import { say, smoothed, withProgress } from '../terminal/progress.js';
import { advance } from './execute.js';
import { countLike, drawPreview } from './previews.js';
import type { Stop } from './ranks.js';
import type { Run } from './settings.js';

/** An unfinished student never replaces a run, but stands beside it under this name. */
const UNFINISHED = 'student.partial.safetensors';
export const ANY_UNFINISHED = /^student\.partial(-\d+)?\.safetensors$/;
/** If a loss was this many times the first, the model that the student replaces is kept. */
const DOUBTFUL_RISE = 10;

/**
 * A round that follows a blow-up copies a broken teacher well, so every step counts and not only the last.
 * The first loss can be near 0, so the measure is at least 1, about the loss of a network that knows nothing.
 */
async function hasBlownUp(student: DiffusionModel, dataset: Dataset, rows: Row[]): Promise<boolean> {
  const limit = SPIKE * Math.max(1, rows[0]?.loss ?? 0);
  if (rows.some(({ loss }) => (loss ?? 0) > limit)) return true;
  // No row shows what the last step did. A trainer changes its model, so it gets a copy.
  const copy = loadModel(await saveModel(student));
  const trainer = new DiffusionTrainer(copy);
  try {
    const probe = await createProbe(trainer, dataset);
    return !((await probe()).loss <= limit);
  } finally {
    trainer.dispose();
    copy.dispose();
  }
}

export async function executeStudent(
  folder: RunFolder,
  run: Run,
  stop: Stop,
  resumed?: string,
): Promise<void> {
  const { trainer, settings } = run;
  const checkpoint = folder.path('checkpoint');
  const path = resumed ?? (folder.hasModel ? unusedPath(join(folder.root, UNFINISHED)) : checkpoint);
  const isBesideRun = path !== checkpoint;
  const rows: Row[] = notesIn(path)?.rows ?? [];
  const records = (): Files =>
    new Map([
      folder.dataRecord(run.data),
      [folder.path('metrics'), jsonLines(rows)],
      [folder.path('plot'), lossPlot(rows)],
    ]);

  let savedStep = trainer.step;
  const save = async (): Promise<void> => {
    if (trainer.step === savedStep) return;
    const { samplingSteps } = studentRound(trainer);
    await trainer.saveTo(
      (pieces) => writeFilesAtomically([...(isBesideRun ? [] : records()), [path, pieces]]),
      { model: {}, run: settings, rows },
      samplingSteps,
    );
    savedStep = trainer.step;
    if (savedStep !== settings.steps)
      say(`Saved the student so far, which samples in ${samplingSteps} steps, to ${path}`);
  };
  const onStep = async ({ steps: _, ...metrics }: TrainingProgress): Promise<void> => {
    const { samplingSteps, isOver } = studentRound(trainer);
    rows.push({ ...metrics, stage: `${samplingSteps} steps` });
    if (isOver) await save();
  };
  const finished = await withProgress('distilling', (show) =>
    advance(run, stop, 0, [{ onStep }], smoothed(show)),
  ).catch(async (error) => {
    // A student that has diverged is worse than that of the round before.
    if (!(error instanceof DivergenceError)) await save().catch(() => {});
    throw error;
  });
  await save();
  if (!finished)
    return savedStep > 0 ? say('The same command, with --resume and no --overwrite, continues.') : undefined;

  const student = await copyModel(trainer.model, { numInferenceSteps: studentRound(trainer).samplingSteps });
  if (await hasBlownUp(student, run.dataset, rows)) {
    const outcome = isBesideRun
      ? `the run in ${folder.root} was not replaced, and the student is in ${path}`
      : `the student in ${folder.root} is likely broken`;
    throw new RunFailure(`The loss has diverged, so ${outcome}. Lower --learning-rate.`);
  }
  const samples = await drawPreview(folder.path('samples'), student, run, countLike(student, 80));
  const replaceRun = (pieces: Iterable<Uint8Array>): Promise<void> =>
    folder.replaceRun(
      new Map([...records(), [checkpoint, pieces], ...samples]),
      isBesideRun ? run.from : undefined,
    );
  await Checkpoint.writeTo(replaceRun, student, {});
  folder.finish(isBesideRun && rows.some(({ loss }) => (loss ?? 0) > DOUBTFUL_RISE * (rows[0].loss ?? 0)));
  if (isBesideRun) rmSync(path, { force: true });
  say(`The student samples in ${student.config.numInferenceSteps} steps. See ${folder.path('samples')}`);
}

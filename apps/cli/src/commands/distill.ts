import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Dataset } from '@langevin/data';
import { writeFilesAtomically } from '@langevin/files/node';
import { type DiffusionModel, loadModel, saveModel } from '@langevin/models';
import { saveModelFile } from '@langevin/models/node';
import { DiffusionTrainer, type DistillOptions, distill as distillModel, recipe } from '@langevin/training';
import type { Flags } from '../flags/table.js';
import { dataFor, parted } from '../inputs/data.js';
import { openModel } from '../inputs/sampling-options.js';
import { unusedPath } from '../outputs/paths.js';
import { type Files, RunFolder } from '../run/folder.js';
import { lossPlot } from '../run/loss-plot.js';
import { jsonLines, type Row } from '../run/metrics-log.js';
import { createProbe, SPIKE } from '../run/probe.js';
import { trainedData } from '../run/stored.js';
import { RunFailure } from '../terminal/failure.js';
import { interruptible } from '../terminal/interruption.js';
import { say, smoothed, withProgress } from '../terminal/progress.js';
import { countLike, drawPreview } from '../train/previews.js';

/** An unfinished student never replaces a run, but stands beside it under this name. */
const UNFINISHED = 'student.partial.safetensors';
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

export async function distill(flags: Flags<'distill'>): Promise<void> {
  const { model, data, condition, captionLines, out, overwrite, backend, plugin, textEncoder, ...options } =
    flags;
  const teacher = await openModel({ model, out, backend, plugin, textEncoder });
  const folder = await RunFolder.open(out);
  try {
    const source = trainedData(teacher, flags);
    folder.expectInputsSafe([model, textEncoder], source);
    if (!overwrite) folder.expectNoRun(false);
    const whole = await dataFor(teacher, source);
    // The student's samples are drawn from conditions that it has not seen.
    const parts = parted(whole, whole.condition ? recipe(whole, { from: teacher }).validationSize : 0);
    const { dataset } = parts;
    const rows: Row[] = [];
    const filesOf = async (student: DiffusionModel): Promise<Files> =>
      new Map<string, Uint8Array | string>([
        folder.dataRecord(source),
        [folder.path('metrics'), jsonLines(rows)],
        [folder.path('plot'), lossPlot(rows)],
        [folder.path('checkpoint'), await saveModel(student)],
      ]);
    const unfinished = folder.hasModel ? unusedPath(join(out, UNFINISHED)) : undefined;
    const save = async (student: DiffusionModel): Promise<void> =>
      unfinished ? saveModelFile(student, unfinished) : writeFilesAtomically(await filesOf(student));
    const onCheckpoint = async (student: DiffusionModel): Promise<void> => {
      await save(student);
      say(
        `Saved the student so far, which samples in ${student.config.numInferenceSteps} steps, to ${unfinished ?? out}`,
      );
      student.dispose();
    };
    await interruptible(async (signal) => {
      const student = await withProgress('distilling', (show) => {
        const report = smoothed(show);
        const onProgress: DistillOptions['onProgress'] = (progress) => {
          const { steps: _, samplingSteps, ...metrics } = progress;
          rows.push({ ...metrics, stage: `${samplingSteps} steps` });
          report(progress);
        };
        return distillModel(teacher, dataset, { ...options, signal, onProgress, onCheckpoint });
      });
      // What follows reads the data again, and may fail.
      await save(student);
      if (await hasBlownUp(student, dataset, rows)) {
        const outcome = unfinished
          ? `the run in ${out} was not replaced, and the student is in ${unfinished}`
          : `the student in ${out} is likely broken`;
        throw new RunFailure(`The loss has diverged, so ${outcome}. Lower --learning-rate.`);
      }
      const samples = await drawPreview(folder.path('samples'), student, parts, countLike(student, 80));
      const files = new Map([...(await filesOf(student)), ...samples]);
      await folder.replaceRun(files, model);
      const isInDoubt = rows.some(({ loss }) => (loss ?? 0) > DOUBTFUL_RISE * (rows[0].loss ?? 0));
      folder.finish(isInDoubt && unfinished !== undefined);
      if (unfinished) rmSync(unfinished, { force: true });
      say(`The student samples in ${student.config.numInferenceSteps} steps. See ${folder.path('samples')}`);
    });
  } finally {
    folder.close();
  }
}

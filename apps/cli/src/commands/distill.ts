import { rmSync } from 'node:fs';
import { type Dataset, holdOut } from '@langevin/data';
import { type DiffusionModel, loadModel, saveModel } from '@langevin/models';
import { saveModelFile, writeFilesAtomically } from '@langevin/models/node';
import { DiffusionTrainer, type DistillOptions, distill, recipe } from '@langevin/training';
import { encoded, expectNoNewCondition, openData } from '../data.js';
import type { EngineFlags } from '../engine.js';
import { RunFailure } from '../failure.js';
import { interruptible } from '../interruption.js';
import { say, withProgress } from '../progress.js';
import { openModel } from '../sampling-flags.js';
import { lossPlot } from '../train/loss-plot.js';
import { jsonLines, type Row } from '../train/metrics-log.js';
import { expectInputsSafe } from '../train/own-inputs.js';
import { countLike, drawPreview, shownData } from '../train/previews.js';
import { createProbe, SPIKE } from '../train/probe.js';
import { type DataFlags, dataSourceOf, type Files, RunFolder } from '../train/run-folder.js';
import { smoothed } from '../train/smoothed.js';

interface DistillFlags
  extends EngineFlags,
    DataFlags,
    Pick<
      DistillOptions,
      'toSteps' | 'fromSteps' | 'stepsPerRound' | 'guidance' | 'batchSize' | 'learningRate' | 'seed'
    > {
  textEncoder?: string;
  out: string;
  overwrite?: boolean;
}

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
    const probe = await createProbe({ trainer, dataset });
    return !((await probe()).loss <= limit);
  } finally {
    trainer.dispose();
    copy.dispose();
  }
}

export async function distillModel(modelPath: string, flags: DistillFlags): Promise<void> {
  const { data, condition, captionLines, out, overwrite, backend, plugin, textEncoder, ...options } = flags;
  const teacher = await openModel(modelPath, { backend, plugin, textEncoder });
  const folder = await RunFolder.open(out);
  try {
    const source = dataSourceOf(modelPath, teacher, { data, condition, captionLines });
    expectInputsSafe(folder, { models: [modelPath, textEncoder], data: source });
    if (!overwrite) folder.expectNoRun(false);
    expectNoNewCondition(teacher.config, source);
    const whole = await encoded(
      await openData(source, teacher.config, { classNames: teacher.classNames }),
      teacher.textEncoder,
      teacher.config.textEncoder,
    );
    // The student's samples are drawn from conditions that it has not seen.
    const heldOut = whole.condition ? recipe(whole, { from: teacher }).validationSize : 0;
    const { training: dataset, validation } =
      heldOut > 0 ? holdOut(whole, heldOut) : { training: whole, validation: whole };
    const rows: Row[] = [];
    const filesOf = async (student: DiffusionModel): Promise<Files> =>
      new Map<string, Uint8Array | string>([
        folder.dataRecord(source),
        [folder.path('metrics'), jsonLines(rows)],
        [folder.path('plot'), lossPlot(rows)],
        [folder.path('checkpoint'), await saveModel(student)],
      ]);
    const unfinished = folder.hasModel ? folder.unusedPath(UNFINISHED) : undefined;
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
        return distill(teacher, dataset, { ...options, signal, onProgress, onCheckpoint });
      });
      // What follows reads the data again, and may fail.
      await save(student);
      if (await hasBlownUp(student, dataset, rows)) {
        const outcome = unfinished
          ? `the run in ${out} was not replaced, and the student is in ${unfinished}`
          : `the student in ${out} is likely broken`;
        throw new RunFailure(`The loss has diverged, so ${outcome}. Lower --learning-rate.`);
      }
      const samples = await drawPreview(
        folder.path('samples'),
        student,
        shownData({ dataset, validation }),
        countLike(student, 80),
      );
      const files = new Map([...(await filesOf(student)), ...samples]);
      await folder.replaceRun(files, modelPath);
      const isInDoubt = rows.some(({ loss }) => (loss ?? 0) > DOUBTFUL_RISE * (rows[0].loss ?? 0));
      folder.finish(isInDoubt && unfinished !== undefined);
      if (unfinished) rmSync(unfinished, { force: true });
      say(`The student samples in ${student.config.numInferenceSteps} steps. See ${folder.path('samples')}`);
    });
  } finally {
    folder.close();
  }
}

import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { holdOut } from '@langevin/data';
import { type DiffusionModel, saveModel } from '@langevin/models';
import { saveModelFile } from '@langevin/models/node';
import { type DistillOptions, distill, recipe } from '@langevin/training';
import { expectNoNewCondition, openData } from '../data.js';
import type { EngineFlags } from '../engine.js';
import { interruptible } from '../interruption.js';
import { say, withProgress } from '../progress.js';
import { openModel } from '../sampling-flags.js';
import { lossPlot } from '../train/loss-plot.js';
import { jsonLines, type Row } from '../train/metrics-log.js';
import { drawPreview, SAMPLES_PIXELS } from '../train/previews.js';
import { dataSourceOf, type Files, RunFolder } from '../train/run-folder.js';
import { smoothed } from '../train/smoothed.js';

interface DistillFlags
  extends EngineFlags,
    Pick<
      DistillOptions,
      'toSteps' | 'fromSteps' | 'stepsPerRound' | 'guidance' | 'batchSize' | 'learningRate' | 'seed'
    > {
  data?: string;
  condition?: string;
  out: string;
  overwrite?: boolean;
}

/** An unfinished student never replaces a run, but stands beside it under this name. */
const UNFINISHED = 'student.partial.safetensors';

export async function distillModel(modelPath: string, flags: DistillFlags): Promise<void> {
  const { data, condition, out, overwrite, backend, plugin, ...options } = flags;
  const teacher = await openModel(modelPath, { backend, plugin });
  const folder = await RunFolder.open(out);
  try {
    if (!overwrite) folder.expectNoRun(false);
    const source = dataSourceOf(modelPath, teacher, { data, condition });
    expectNoNewCondition(teacher.config, source);
    const whole = await openData(source, teacher.config, { classNames: teacher.classNames });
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
    const unfinished = folder.hasCheckpoint ? join(out, UNFINISHED) : undefined;
    const onCheckpoint = async (student: DiffusionModel): Promise<void> => {
      await (unfinished ? saveModelFile(student, unfinished) : folder.replaceRun(await filesOf(student)));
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
      const samples = await drawPreview(student, validation, SAMPLES_PIXELS);
      await folder.replaceRun((await filesOf(student)).set(folder.path('samples'), samples), modelPath);
      if (unfinished) rmSync(unfinished, { force: true });
      say(`The student samples in ${student.config.numInferenceSteps} steps. See ${folder.path('samples')}`);
    });
  } finally {
    folder.close();
  }
}

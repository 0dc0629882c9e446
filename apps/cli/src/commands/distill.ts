import { saveModelFile, writeFileAtomically } from '@langevin/models/node';
import { type DistillOptions, distill } from '@langevin/training';
import { openData } from '../data.js';
import type { EngineFlags } from '../engine.js';
import { say, withProgress } from '../progress.js';
import { openModel } from '../sampling-flags.js';
import { lossPlot } from '../train/loss-plot.js';
import type { Row } from '../train/metrics-log.js';
import { SAMPLES_PIXELS, writePreview } from '../train/previews.js';
import { dataPathOf, RunFolder } from '../train/run-folder.js';
import { smoothed } from '../train/smoothed.js';

interface DistillFlags
  extends EngineFlags,
    Pick<
      DistillOptions,
      'toSteps' | 'fromSteps' | 'stepsPerRound' | 'guidance' | 'batchSize' | 'learningRate' | 'seed'
    > {
  data?: string;
  out: string;
  overwrite?: boolean;
}

export async function distillModel(modelPath: string, flags: DistillFlags): Promise<void> {
  const { data, out, overwrite, backend, plugin, ...options } = flags;
  const teacher = await openModel(modelPath, { backend, plugin });
  const folder = await RunFolder.open(out);
  try {
    if (!overwrite) folder.expectNoRun(false);
    const dataPath = data ?? dataPathOf(modelPath, teacher);
    const dataset = await openData(dataPath, teacher.config, { classNames: teacher.classNames });
    const rows: Row[] = [];
    const student = await withProgress('distilling', (show) => {
      const report = smoothed(show);
      const onProgress: DistillOptions['onProgress'] = (progress) => {
        const { steps: _, samplingSteps, ...metrics } = progress;
        rows.push({ ...metrics, stage: `${samplingSteps} steps` });
        report(progress);
      };
      return distill(teacher, dataset, { ...options, onProgress });
    });
    folder.clear();
    await saveModelFile(student, folder.path('checkpoint'));
    await folder.rememberData(dataPath);
    await writeFileAtomically(folder.path('metrics'), rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
    await writeFileAtomically(folder.path('plot'), lossPlot(rows));
    await writePreview(student, folder.path('samples'), SAMPLES_PIXELS);
    say(`The student samples in ${student.config.numInferenceSteps} steps. See ${folder.path('samples')}`);
  } finally {
    folder.close();
  }
}

// Steps a prepared run and keeps its folder up to date.
import { join } from 'node:path';
import { holdOut } from '@langevin/data';
import { writeFileAtomically } from '@langevin/models/node';
import { DivergenceError, type TrainingProgress } from '@langevin/training';
import { announce, formatDuration, say, withProgress } from '../progress.js';
import { lossPlot } from './loss-plot.js';
import { MetricsLog } from './metrics-log.js';
import type { Run } from './prepare.js';
import { PREVIEW_PIXELS, SAMPLES_PIXELS, writePreview } from './previews.js';
import type { RunFolder } from './run-folder.js';
import { smoothed } from './smoothed.js';

const isDue = (step: number, every: number): boolean => every > 0 && step % every === 0;

export async function execute(
  folder: RunFolder,
  run: Run,
  { isNew, signal }: { isNew: boolean; signal: AbortSignal },
): Promise<void> {
  const { trainer, dataPath, settings, notes } = run;
  const { steps, batchSize, augment, checkpointEvery, previewEvery, validationSize, validateEvery } =
    settings;
  const { training: dataset, validation } =
    validationSize > 0 ? holdOut(run.dataset, validationSize) : { training: run.dataset };
  if (validation) announce(`Held out for validation: ${validation.size}`);
  const { model } = trainer;
  const started = performance.now();
  const writeCheckpoint = async (): Promise<void> =>
    writeFileAtomically(folder.path('checkpoint'), await trainer.save(notes));

  // No step yet: this checks the data against the model before anything in the folder changes.
  await trainer.fit(dataset, { steps: 0, batchSize, augment });
  if (isNew) folder.clear();
  await folder.rememberData(dataPath);
  if (isNew || trainer.step < steps) await writeCheckpoint();

  const log = new MetricsLog(folder.path('metrics'), trainer.step);
  const writePlot = (): Promise<void> => writeFileAtomically(folder.path('plot'), lossPlot(log.rows));
  // A step can leave weights that are finite but give no finite loss. They must not replace a good checkpoint.
  const isSound = async (): Promise<boolean> =>
    Number.isFinite(await trainer.validate({ ...dataset, size: 1 }, { useEma: false }));
  const save = async (): Promise<void> => {
    if (!(await isSound())) throw new DivergenceError(1);
    log.flush();
    await writeCheckpoint();
    await writePlot();
  };
  const onStep = async ({ steps: _, skipped, ...metrics }: TrainingProgress): Promise<void> => {
    const { step } = metrics;
    const validates = validation && !metrics.stage && (isDue(step, validateEvery) || step === steps);
    const validationLoss = validates
      ? await trainer.validate(validation, {
          batchSize: Math.ceil(batchSize / trainer.config.gradientAccumulationSteps),
        })
      : undefined;
    log.append({ ...metrics, validationLoss, ...(skipped && { skipped }) });
    if (skipped) return;
    if (isDue(step, previewEvery) && !metrics.stage) {
      await writePreview(
        model,
        join(folder.path('previews'), `step-${String(step).padStart(6, '0')}.png`),
        PREVIEW_PIXELS,
        signal,
      );
    }
    if (isDue(step, checkpointEvery) && step < steps) await save();
  };

  try {
    if (trainer.step === steps) {
      say(`The run is already at its last step, ${steps}. Raise --steps to train on.`);
      await writePlot();
    } else {
      await withProgress('training', (show) =>
        trainer.fit(dataset, {
          steps: steps - trainer.step,
          batchSize,
          augment,
          signal,
          onProgress: smoothed(show),
          callbacks: [{ onStep }],
        }),
      );
      await save();
    }
  } catch (error) {
    if (!signal.aborted || error !== signal.reason) throw error;
    await save();
    say(`Stopped and saved at step ${trainer.step}. Continue with --resume.`);
    return;
  } finally {
    log.close();
  }
  if (previewEvery > 0) await writePreview(model, folder.path('samples'), SAMPLES_PIXELS, signal);
  say(
    `Done in ${formatDuration((performance.now() - started) / 1000)}. See ${folder.path(previewEvery > 0 ? 'samples' : 'plot')}`,
  );
}

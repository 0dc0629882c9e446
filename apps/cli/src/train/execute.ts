// Steps a prepared run and keeps its folder up to date.
import { join } from 'node:path';
import { writeFileAtomically } from '@langevin/models/node';
import type { TrainingProgress } from '@langevin/training';
import { formatDuration, type ShowProgress, say, withProgress } from '../progress.js';
import { lossPlot } from './loss-plot.js';
import { MetricsLog } from './metrics-log.js';
import type { Run } from './prepare.js';
import { writePreview } from './previews.js';
import type { RunFolder } from './run-folder.js';

const PREVIEW_PIXELS = 20 * 28 * 28;
const SAMPLES_PIXELS = 80 * 28 * 28;

const isDue = (step: number, every: number): boolean => every > 0 && step % every === 0;

/** The bar's loss and speed, averaged over about 20 steps. */
function smoothed(show: ShowProgress): (progress: TrainingProgress) => void {
  let [loss, seconds, count] = [0, 0, 0];
  return (progress) => {
    if (!progress.skipped) {
      const share = 1 / Math.min(++count, 20);
      loss += share * (progress.loss - loss);
      seconds += share * (1 / progress.imagesPerSecond - seconds);
    }
    show(
      progress,
      count === 0
        ? undefined
        : `loss ${loss.toPrecision(3)} | ${Number((1 / seconds).toPrecision(3))} images/s`,
    );
  };
}

export async function execute(
  folder: RunFolder,
  run: Run,
  { isNew, signal }: { isNew: boolean; signal: AbortSignal },
): Promise<void> {
  const { trainer, dataset, dataPath, settings, notes } = run;
  const { steps, batchSize, augment, checkpointEvery, previewEvery } = settings;
  const { model } = trainer;
  const started = performance.now();
  const writeCheckpoint = async (): Promise<void> =>
    writeFileAtomically(folder.path('checkpoint'), await trainer.save(notes));

  // No step yet: this checks the data against the model before anything in the folder changes.
  await trainer.fit(dataset, { steps: 0, batchSize, augment });
  if (isNew) folder.clear();
  if (dataPath) await writeFileAtomically(folder.path('source'), `${JSON.stringify({ path: dataPath })}\n`);
  if (isNew || trainer.step < steps) await writeCheckpoint();

  const log = new MetricsLog(folder.path('metrics'), trainer.step);
  const writePlot = (): Promise<void> => writeFileAtomically(folder.path('plot'), lossPlot(log.rows));
  const save = async (): Promise<void> => {
    log.flush();
    await writeCheckpoint();
    await writePlot();
  };
  const onStep = async ({ steps: _, skipped, ...metrics }: TrainingProgress): Promise<void> => {
    const { step } = metrics;
    log.append({ ...metrics, ...(skipped && { skipped }) });
    if (skipped) return;
    if (isDue(step, previewEvery)) {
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

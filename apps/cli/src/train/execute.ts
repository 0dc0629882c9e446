// Steps a prepared run and keeps its folder up to date.
import { join } from 'node:path';
import type { Callback, FitOptions, TrainingProgress } from '@langevin/training';
import { formatDuration, say, withProgress } from '../progress.js';
import type { Run } from './prepare.js';
import { PREVIEW_PIXELS, SAMPLES_PIXELS, writePreview } from './previews.js';
import type { RunFolder } from './run-folder.js';
import { RunRecord } from './run-record.js';
import { smoothed } from './smoothed.js';

interface Stop {
  signal: AbortSignal;
  vote(): void;
}

const isDue = (step: number, every: number): boolean => every > 0 && step % every === 0;

/** Trains to the run's last step, and says whether it got there. */
async function advance(
  { trainer, dataset, settings }: Run,
  { signal, vote }: Stop,
  callbacks: Callback[] = [],
  onProgress?: FitOptions['onProgress'],
): Promise<boolean> {
  const { steps, batchSize, augment } = settings;
  try {
    await trainer.fit(dataset, {
      steps: steps - trainer.step,
      batchSize,
      augment,
      signal,
      onProgress,
      callbacks: [...callbacks, { onStep: vote }],
    });
    return true;
  } catch (error) {
    if (!signal.aborted || error !== signal.reason) throw error;
    return false;
  }
}

/** The part of a rank that writes nothing. */
export async function follow(run: Run, stop: Stop): Promise<void> {
  await advance(run, stop);
}

export async function execute(folder: RunFolder, run: Run, stop: Stop): Promise<void> {
  const { trainer, validation, settings, isNew } = run;
  const { steps, checkpointEvery, previewEvery, validateEvery } = settings;
  const { model } = trainer;
  const started = performance.now();
  const wasFinished = trainer.step === steps;
  const replacesRun = isNew && folder.hasCheckpoint;
  const record = new RunRecord(folder, run);

  const onStep = async ({ steps: _, skipped, ...metrics }: TrainingProgress): Promise<void> => {
    const { step, stage } = metrics;
    const validates = validation && !stage && (isDue(step, validateEvery) || step === steps);
    const batchSize = Math.min(16, Math.ceil(settings.batchSize / trainer.config.gradientAccumulationSteps));
    const validationLoss = validates ? await trainer.validate(validation, { batchSize }) : undefined;
    await record.append({ ...metrics, validationLoss, ...(skipped && { skipped }) });
    if (isDue(step, previewEvery) && !stage) {
      await writePreview(
        model,
        join(folder.path('previews'), `step-${String(step).padStart(6, '0')}.png`),
        PREVIEW_PIXELS,
        stop.signal,
      );
    }
    if ((isDue(step, checkpointEvery) || (replacesRun && step === 1)) && step < steps) await record.save();
  };

  try {
    // An old run is replaced only once the new one has taken a step.
    if (!replacesRun && !wasFinished) await record.save();
    const finished = await withProgress('training', (show) =>
      advance(run, stop, [{ onStep }], smoothed(show)),
    );
    if (replacesRun && trainer.step === 0) return;
    await (wasFinished ? record.plot() : record.save());
    if (!finished) return say(`Stopped and saved at step ${trainer.step}. Continue with --resume.`);
  } catch (error) {
    // A run that could not take one step, as with too large a batch, must not stand in the way of the next try.
    if (isNew && !replacesRun && trainer.step === 0) folder.clear();
    throw error;
  } finally {
    record.close();
  }
  if (wasFinished) say(`The run is already at its last step, ${steps}. Raise --steps to train on.`);
  if (previewEvery > 0) await writePreview(model, folder.path('samples'), SAMPLES_PIXELS, stop.signal);
  say(
    `Done in ${formatDuration((performance.now() - started) / 1000)}. See ${folder.path(previewEvery > 0 ? 'samples' : 'plot')}`,
  );
}

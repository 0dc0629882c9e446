// Steps a prepared run and keeps its folder up to date.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Callback, DivergenceError, type FitOptions, type TrainingProgress } from '@langevin/training';
import type { RunFolder } from '../run/folder.js';
import { Recorder } from '../run/recorder.js';
import { formatDuration } from '../terminal/duration.js';
import { RunFailure } from '../terminal/failure.js';
import { say, smoothed, withProgress } from '../terminal/progress.js';
import { drawFinalSamples, planFinalSamples } from './final-samples.js';
import { countLike, drawPreview } from './previews.js';
import type { Stop } from './ranks.js';
import type { Run } from './settings.js';
import { secondsAwake } from './time-awake.js';

/** How often a run tries to take the folder of the run that it replaces. */
const REPLACE_EVERY = 100;

const PREVIEW_SAMPLES = 20;
const FEW_STEPS = 200;

const isDue = (step: number, every: number): boolean => every > 0 && step % every === 0;

/** Trains to the run's last step, and says whether it got there. */
export async function advance(
  { trainer, dataset, settings, minutes }: Run,
  { signal, vote }: Stop,
  secondsForSamples = 0,
  callbacks: Callback[] = [],
  onProgress?: FitOptions['onProgress'],
): Promise<boolean> {
  const { steps, batchSize, augment } = settings;
  // The time counts from the start of the process.
  const minutesLeft = Math.max(1e-6, (minutes ?? 0) - (secondsAwake() + secondsForSamples) / 60);
  try {
    await trainer.fit(dataset, {
      ...(steps === undefined ? { minutes: minutesLeft } : { steps: steps - trainer.step }),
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

export async function execute(folder: RunFolder, run: Run, stop: Stop): Promise<void> {
  const { trainer, validation, settings, isNew } = run;
  const { steps, checkpointEvery, previewEvery, validateEvery } = settings;
  const { model } = trainer;
  const wasFinished = trainer.step === steps;
  const replacesRun = isNew && folder.hasModel;
  const samples = await planFinalSamples(run);
  const record = await Recorder.open(folder, run);

  const onStep = async ({ steps: lastStep, skipped, ...metrics }: TrainingProgress): Promise<void> => {
    const { step, stage } = metrics;
    const batchSize = Math.min(16, Math.ceil(settings.batchSize / trainer.config.gradientAccumulationSteps));
    let validationLoss: number | undefined;
    try {
      if (validation && !stage && (isDue(step, validateEvery) || step === lastStep))
        validationLoss = await trainer.validate(validation, { batchSize, shuffle: false });
    } finally {
      record.append({ ...metrics, validationLoss, ...(skipped && { skipped }) });
    }
    if (isDue(step, previewEvery) && !stage) {
      const path = join(folder.path('previews'), `step-${String(step).padStart(6, '0')}.png`);
      const count = countLike(model, PREVIEW_SAMPLES);
      await record.write(await drawPreview(path, model, run, count, stop.signal));
    }
    const isSaveDue = isDue(step, checkpointEvery) || (!record.hasFolder && isDue(step, REPLACE_EVERY));
    // During warm-up a rate that is far too high has not shown yet.
    if (isSaveDue && step < lastStep) await record.save(step < REPLACE_EVERY ? 1 : undefined);
  };

  const sayHowToGoOn = (saved: string): void => {
    const flag = replacesRun ? '--resume in place of --overwrite' : '--resume';
    say(`${saved} at step ${trainer.step}. The same command, with ${flag}, continues.`);
    for (const path of folder.overwritten)
      say(`Until this run has finished, the old model stays as ${path}.`);
  };

  const saveAfterFailure = async (error: unknown): Promise<never> => {
    if (trainer.step > record.savedStep && !(error instanceof DivergenceError)) {
      await record.save().then(
        () => record.hasFolder && sayHowToGoOn('Saved'),
        () => {},
      );
    }
    throw error;
  };

  try {
    if (!replacesRun && !wasFinished) await record.save();
    const finished = await withProgress('training', (show) =>
      advance(run, stop, samples.seconds, [{ onStep }], smoothed(show)),
    ).catch(saveAfterFailure);
    if (replacesRun && trainer.step === 0) return;
    await (wasFinished && !run.hasEncoderMoved ? record.refresh() : record.save());
    if (!record.hasFolder)
      throw new RunFailure(
        `The loss has diverged, so the run in ${folder.root} was not replaced. Lower the learning rate.`,
      );
    if (!finished) return sayHowToGoOn('Stopped and saved');
    folder.finish(record.isInDoubt);
  } catch (error) {
    // A run that could not take one step, as with too large a batch, must not stand in the way of the next try.
    if (isNew && !replacesRun && record.hasFolder && trainer.step === 0) folder.clear();
    throw error;
  } finally {
    record.close();
  }
  if (wasFinished)
    say(
      `The run is already at its last step, ${steps}. Raise --${settings.minutes ? 'minutes' : 'steps'} to train on.`,
    );
  // How many samples a timed run draws depends on the clock, so those that it has stay.
  const keepsSamples = wasFinished && settings.minutes && existsSync(folder.path('samples'));
  if (previewEvery > 0 && !keepsSamples)
    await record.write(await drawFinalSamples(folder.path('samples'), run, samples.count, stop.signal));
  if (settings.minutes && !wasFinished)
    say(
      `Trained for ${trainer.step} steps. To reproduce the run, give --config ${folder.path('plan')} in place of --minutes.`,
    );
  if (run.minutes && trainer.step < FEW_STEPS)
    say('Warning: that is too few steps to learn much. Give more --minutes.');
  if (model.takesPrompts) say('To draw from your own words, give `langevin sample` a --prompt.');
  const shown = previewEvery === 0 ? 'plot' : model.takesPrompts ? 'sheet' : 'samples';
  say(`Done in ${formatDuration(process.uptime())}. See ${folder.path(shown)}`);
}

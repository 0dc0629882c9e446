// What a run does after its last step: it draws samples, and looks for copies among them.
import { copyShare } from '@langevin/training/metrics';
import * as tf from '@tensorflow/tfjs-core';
import type { Files } from '../run/folder.js';
import { say } from '../terminal/progress.js';
import { copySearch } from './copy-search.js';
import { countLike, drawPreview, fewestSamples, previewOptions } from './previews.js';
import type { Run } from './settings.js';
import { secondsAwake } from './time-awake.js';

/** A larger set is slow to search, and slow to be learnt by heart. `eval` measures any. */
const MOST_VALUES_SEARCHED = 2 ** 26;
const HIGH_COPY_SHARE = 0.1;
/** Of a timed run's time, for the samples. */
const TIME_SHARE = 0.02;
const SAMPLES = { forAShare: 15, most: 80 };
/** For the search, a value of a sample and an image, plain and mirrored. */
const SECONDS_A_VALUE = 2e-9;
/** For the search among enlarged parts, a sample. */
const SECONDS_FOR_ZOOMS = 0.25;

const valuesOf = ({ dataset }: Run): number => dataset.size * tf.util.sizeFromShape([...dataset.shape]);

/** Timed on a step of the sampler. The first call warms the code up. */
async function secondsASample({ trainer: { model }, dataset }: Run): Promise<number> {
  const { numInferenceSteps = 50 } = model.config;
  const { steps = numInferenceSteps, batchSize: nSamples = 4 } = previewOptions(model);
  const prompts = dataset.captions?.slice(0, 1);
  const blanks = Object.entries(model.conditions.pictures).map(([name, shape]) => [
    name,
    tf.zeros([1, ...shape]),
  ]);
  const condition = blanks.length > 0 ? Object.fromEntries(blanks) : undefined;
  let seconds = Infinity;
  for (const until = secondsAwake() + 0.3; seconds === Infinity || secondsAwake() < until; ) {
    const started = secondsAwake();
    const images = await model.generate({ nSamples, steps: 2, prompts, condition });
    await images.data().finally(() => images.dispose());
    seconds = Math.min(seconds, secondsAwake() - started);
  }
  tf.dispose(condition);
  return (seconds * steps) / 2 / nSamples;
}

/** How many images `samples.png` will have, and the time that a timed run must leave for them. */
export async function planFinalSamples(run: Run): Promise<{ count: number; seconds: number }> {
  const { minutes, previewEvery, augment } = run.settings;
  if (previewEvery === 0) return { count: 0, seconds: 0 };
  if (minutes === undefined) return { count: countLike(run.trainer.model, SAMPLES.most), seconds: 0 };
  const searched = valuesOf(run) <= MOST_VALUES_SEARCHED ? valuesOf(run) : 0;
  const each =
    (await secondsASample(run)) + SECONDS_A_VALUE * searched + (augment.zoom ? SECONDS_FOR_ZOOMS : 0);
  const affordable = Math.min(SAMPLES.most, (TIME_SHARE * 60 * minutes) / each);
  const count = Math.max(fewestSamples(run.trainer.model), affordable);
  return { count, seconds: count * each };
}

/** The files of the run's samples. */
export function drawFinalSamples(path: string, run: Run, count: number, signal: AbortSignal): Promise<Files> {
  const { trainer, dataset, settings } = run;
  const hasSeenAll = trainer.step * settings.batchSize >= dataset.size;
  return drawPreview(path, trainer.model, run, count, signal, async (samples) => {
    if (!hasSeenAll || dataset.size < 2 || valuesOf(run) > MOST_VALUES_SEARCHED) return;
    if (samples.shape[0] < SAMPLES.forAShare)
      return say(
        'samples.png is too small to check for copies of the training images. `langevin eval` checks.',
      );
    const share = await copyShare(samples, dataset, {
      ...copySearch(trainer.model, settings.augment),
      signal,
    });
    const copies = `${Math.round(share * samples.shape[0])} of ${samples.shape[0]} samples (${Math.round(100 * share)}%) copy a training image.`;
    say(
      share < HIGH_COPY_SHARE
        ? `Copies: ${copies}`
        : `Warning: ${copies} The model is memorising its data. For more new pictures, add data or train for less time.`,
    );
  });
}

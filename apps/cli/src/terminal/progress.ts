import { withoutCredentials } from '@langevin/config';
import { shortenHome } from '@langevin/files/node';
import type { TrainingProgress } from '@langevin/training';
import { Presets, SingleBar } from 'cli-progress';
import { formatDuration } from './duration.js';
import { tellWatcher } from './interruption.js';

const announcements: string[] = [];
let isSilent = false;

/** For the ranks that leave the talking to rank 0. */
export function setSilent(silent: boolean): void {
  isSilent = silent;
}

/** Prints a line to standard error. Credentials, the home folder and control characters never reach the terminal. */
export function print(text: string): void {
  if (isSilent) return;
  const clearBar = process.stderr.isTTY ? '\r\x1b[K' : '';
  process.stderr.write(`${clearBar}${shortenHome(withoutCredentials(text)).replace(/[^\P{Cc}\n]/gu, '�')}\n`);
}

/** A line that waits until work has begun, so that bad input gets its one message and nothing else. */
export function announce(text: string): void {
  announcements.push(text);
}

/** Prints what was announced, and then `lines`. */
export function say(...lines: string[]): void {
  for (const line of [...announcements.splice(0), ...lines]) print(line);
}

/** Without `secondsLeft`, the pace of the steps so far tells the time that is left. */
export type ShowProgress = (
  progress: { step: number; steps: number },
  detail?: string,
  secondsLeft?: number,
) => void;

/** Runs `work` with a bar that appears at its first report. In a log it is a line every ten seconds. */
export async function withProgress<T>(title: string, work: (show: ShowProgress) => Promise<T>): Promise<T> {
  const bar = new SingleBar(
    {
      format: `${title} {bar} {value}/{total}{status}`,
      barsize: 20,
      linewrap: true,
      noTTYOutput: true,
      notTTYSchedule: 10_000,
    },
    Presets.shades_classic,
  );
  let first: { step: number; time: number } | undefined;
  let latest = 0;
  const show: ShowProgress = ({ step, steps }, detail, foreseen) => {
    if (isSilent) return;
    say();
    const time = performance.now();
    // A timed run moves its end as it goes, which needs no new bar.
    if (first && step > latest) bar.setTotal(steps);
    else if (first && bar.getTotal() !== steps) {
      bar.stop();
      first = undefined;
    }
    const paced =
      first && step > first.step
        ? ((time - first.time) / 1000 / (step - first.step)) * (steps - step)
        : undefined;
    const secondsLeft = foreseen ?? paced;
    const parts = [detail, secondsLeft === undefined ? undefined : `${formatDuration(secondsLeft)} left`];
    const status = parts.map((part) => (part ? ` | ${part}` : '')).join('');
    if (first) bar.update(step, { status });
    else bar.start(steps, step, { status });
    first ??= { step, time };
    latest = step;
    tellWatcher({ line: `${title} ${step}/${steps}` });
  };
  // A model that is on disk loads with no download, and that may take a while.
  if (!isSilent && title !== 'downloading') tellWatcher({ line: title });
  try {
    return await work(show);
  } finally {
    tellWatcher({ line: undefined });
    bar.stop();
  }
}

/** Shows a training's loss and speed, averaged over about 20 steps. */
export function smoothed(show: ShowProgress): (progress: TrainingProgress) => void {
  let [loss, seconds, count] = [0, 0, 0];
  let detail: string | undefined;
  return (progress) => {
    if (!progress.skipped) {
      const share = 1 / Math.min(++count, 20);
      loss += share * (progress.loss - loss);
      seconds += share * (1 / progress.imagesPerSecond - seconds);
      detail = `loss ${loss.toPrecision(3)} | ${Number((1 / seconds).toPrecision(3))} images/s`;
    }
    show(progress, detail);
  };
}

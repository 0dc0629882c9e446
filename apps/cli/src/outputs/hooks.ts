// What the command does around the library's calls: it says the time, shows progress and notes the settings.
import type { GenerateOptions } from '@langevin/models';
import type { Job } from '@langevin/models/internal';
import { Forecast } from '../terminal/forecast.js';
import { withProgress } from '../terminal/progress.js';
import { inTermsOfFlags } from '../terminal/remedies.js';
import type { Output } from './guard.js';

export type Watching = Required<Pick<GenerateOptions, 'onStart' | 'onProgress'>>;

export interface Watched {
  title: string;
  count: number;
  /** How many times the work of the first job all the work is. By default, each result takes as long. */
  repeats?(first: Job): number;
}

/** Runs `draw` under a progress bar. `finished` says how many results it has handed over. */
export function watched<T>(
  { flags, record }: Output,
  { title, count, repeats = (job) => count / job.count }: Watched,
  finished: () => number,
  draw: (hooks: Watching) => Promise<T>,
): Promise<T> {
  const forecast = new Forecast();
  return withProgress(title, async (show) => {
    let total = 0;
    const result = await draw({
      onStart(job) {
        record?.start(job, finished());
        return forecast.begin(job, repeats(job));
      },
      onProgress(progress) {
        total = progress.steps;
        // The later models of --refine are in no estimate yet.
        const isWhole = !(flags && 'refine' in flags && flags.refine);
        show(progress, undefined, isWhole ? forecast.secondsLeft(progress.step / total) : undefined);
      },
    }).catch((error) => {
      throw flags ? inTermsOfFlags(error, flags, count) : error;
    });
    if (total > 0) show({ step: total, steps: total });
    return result;
  });
}

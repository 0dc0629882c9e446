// The time that a long job will take: said before its first step, and then corrected by its progress.
import { type Estimate, estimateTime, type Job } from '@langevin/models/internal';
import { formatDuration } from './duration.js';
import { say } from './progress.js';

/** No more digits than an estimate can know. */
function rounded(seconds: number): string {
  const unit = seconds < 60 ? 5 : seconds < 300 ? 10 : seconds < 3600 ? 60 : 600;
  return formatDuration(unit * Math.round(seconds / unit)).replace(/ 0[sm]$/, '');
}

export class Forecast {
  #model: Job['model'] | undefined;
  #estimate: Estimate | undefined;
  #start = 0;
  #firstReport: { time: number; expected: number } | undefined;

  /** The command's work is `repeats` times that of its first job. A job of another model, for --refine, comes on top. */
  async begin(job: Job, repeats: number): Promise<void> {
    if (job.model === this.#model) return;
    const isFirst = !this.#model;
    this.#model = job.model;
    const estimate = await estimateTime(job, repeats);
    if (estimate) say(`${isFirst ? 'This' : 'The next model'} will take about ${rounded(estimate.total)}.`);
    this.#estimate = isFirst ? estimate : undefined;
    this.#start = performance.now();
  }

  /** With this share of the steps done. It counts the decoder, which the bar's own pace would miss. */
  secondsLeft(share: number): number | undefined {
    if (!this.#estimate) return undefined;
    const { total, before, after } = this.#estimate;
    const now = { time: performance.now(), expected: before + share * (total - before - after) };
    // The first step also reads the weights, so the later ones tell the pace better.
    const since =
      this.#firstReport && now.expected > this.#firstReport.expected
        ? this.#firstReport
        : { time: this.#start, expected: 0 };
    this.#firstReport ??= now;
    return ((total - now.expected) * (now.time - since.time)) / 1000 / (now.expected - since.expected);
  }
}

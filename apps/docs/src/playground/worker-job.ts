// A job, as a worker sees it.
import { setWarningHandler } from '@langevin/config';
import type { Job } from './job.js';

export type Report = Job['update'];

let controller = new AbortController();

export const stop = (): void => controller.abort();

export async function asJob(report: Report, work: (job: Job) => Promise<void>): Promise<void> {
  controller = new AbortController();
  let reported: unknown;
  const update: Report = (news) => {
    reported = report(news);
  };
  setWarningHandler((note) => update({ note }));
  try {
    await work({ signal: controller.signal, update });
  } finally {
    // Updates go by a channel of their own, which the result could overtake.
    await reported;
  }
}

import type { Picture } from '@langevin/data';

export interface Update {
  step?: number;
  steps?: number;
  /** Replace the pictures shown so far. */
  pictures?: Picture[];
  loss?: number;
  note?: string;
}

/** What a job in the worker has of the page. */
export interface Job {
  signal: AbortSignal;
  update(update: Update): void;
}

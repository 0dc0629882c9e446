import type { Picture } from '@langevin/data';

export interface Update {
  step?: number;
  steps?: number;
  /** Replace the pictures shown so far. */
  pictures?: Picture[];
  /** The model that drew these pictures. */
  checkpoint?: Blob;
  loss?: number;
  note?: string;
}

/** What a job has of its panel. */
export interface Job {
  signal: AbortSignal;
  update(update: Update): void;
}

import { createHash } from 'node:crypto';
import type { ByteSource } from '@langevin/files';

/** What the caches on disk need for one load. */
export interface Disk {
  readonly urlFolder: string;
  readonly hubFolder: string;
  readonly signal?: AbortSignal;
  open(path: string): ByteSource;
}

export const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');

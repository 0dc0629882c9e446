// A file for each URL, named by the URL's hash, with its version beside it.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { writeFileAtomically } from '@langevin/models/node';
import type { ByteSource } from '@langevin/models/safetensors';
import type { UrlCache } from './cache.js';
import { PartFile } from './part-file.js';

const UNKNOWN_VERSION = 'unknown';

/** What the caches on disk need for one load. */
export interface Disk {
  readonly urlFolder: string;
  readonly hubFolder: string;
  readonly signal?: AbortSignal;
  open(path: string): ByteSource;
}

export const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');

export const pathOfUrl = (disk: Disk, url: string): string => join(disk.urlFolder, sha256(url));

const writtenAt = async (path: string): Promise<number | undefined> =>
  (await stat(path).catch(() => undefined))?.mtimeMs;

export function diskCache(disk: Disk): UrlCache {
  return {
    async get(url) {
      const path = pathOfUrl(disk, url);
      const version = await readFile(`${path}.version`, 'utf8').catch(() => undefined);
      return version === undefined
        ? undefined
        : { version, open: existsSync(path) ? async () => disk.open(path) : undefined };
    },
    async put(url, download) {
      const path = pathOfUrl(disk, url);
      const before = await writtenAt(path);
      return PartFile.with(path, disk.signal, async (part) => {
        // Another process fetched it while this one waited.
        if ((await writtenAt(path)) !== before) return disk.open(path);
        if (!(await part.complete(download))) return undefined;
        // If the process dies between the two files, the old version must not vouch for the new bytes.
        if (existsSync(path)) await writeFileAtomically(`${path}.version`, UNKNOWN_VERSION);
        await part.moveTo(path);
        await writeFileAtomically(`${path}.version`, part.version);
        return disk.open(path);
      });
    },
    async putMissing(url) {
      const path = pathOfUrl(disk, url);
      if (!existsSync(path)) await writeFileAtomically(`${path}.version`, '');
    },
  };
}

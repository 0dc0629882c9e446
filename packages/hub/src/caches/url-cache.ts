// A file for each URL, named by the URL's hash, with its version and its own hash beside it.
import { existsSync } from 'node:fs';
import { readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { writeFileAtomically } from '@langevin/files/node';
import type { UrlCache } from './cache.js';
import { type Disk, sha256 } from './disk.js';
import { hashOf, openIntact } from './integrity.js';
import { PartFile, replace } from './part-file.js';

const UNKNOWN = 'unknown';
const RECORDS = ['version', 'sha256'];

const writtenAt = async (path: string): Promise<number | undefined> =>
  (await stat(path).catch(() => undefined))?.mtimeMs;

const textAt = (path: string): Promise<string | undefined> => readFile(path, 'utf8').catch(() => undefined);

async function install(file: string, path: string, version: string, hash: string): Promise<void> {
  // If the process dies between the files, the old records must not be taken for those of the new bytes.
  if (existsSync(path)) for (const record of RECORDS) await writeFileAtomically(`${path}.${record}`, UNKNOWN);
  await replace(path, file);
  await writeFileAtomically(`${path}.sha256`, hash);
  await writeFileAtomically(`${path}.version`, version);
  for (const record of RECORDS) await rm(`${file}.${record}`, { force: true });
}

export function diskUrlCache(disk: Disk): UrlCache {
  const pathOf = (url: string): string => join(disk.urlFolder, sha256(url));
  return {
    async get(url) {
      const path = pathOf(url);
      const [version, hash] = [await textAt(`${path}.version`), await textAt(`${path}.sha256`)];
      if (version === undefined && hash === undefined) return undefined;
      const wasFound = hash !== undefined || existsSync(path);
      return {
        version: version ?? UNKNOWN,
        open: wasFound ? () => openIntact(disk, path, /^[0-9a-f]{64}$/.exec(hash ?? '')?.[0]) : undefined,
      };
    },
    async put(url, download) {
      const path = pathOf(url);
      const before = await writtenAt(path);
      return PartFile.with(path, disk.signal, async (part) => {
        // Another process fetched it while this one waited.
        if (![before, undefined].includes(await writtenAt(path))) return disk.open(path);
        if (!(await part.complete(download))) return undefined;
        await install(part.path, path, part.version, await hashOf(disk, part.path));
        return disk.open(path);
      });
    },
    async putMissing(url) {
      const path = pathOf(url);
      // A cache that is read-only still serves what it has.
      if (!existsSync(path)) await writeFileAtomically(`${path}.version`, '').catch(() => undefined);
    },
    move(from, to) {
      const file = pathOf(from);
      return PartFile.with(file, disk.signal, async () => {
        const [version, hash] = [await textAt(`${file}.version`), await textAt(`${file}.sha256`)];
        if (version !== undefined && hash) await install(file, pathOf(to), version, hash);
      });
    },
  };
}

import { createHash, randomUUID } from 'node:crypto';
import { createWriteStream, existsSync } from 'node:fs';
import { mkdir, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { writeFileAtomically } from '@langevin/models/node';
import type { ByteSource } from '@langevin/models/safetensors';
import type { DownloadCache } from './remote.js';

/** A part that nothing has written to for this long was left by a killed process. */
const ABANDONED_MS = 10 * 60_000;

const UNKNOWN_VERSION = 'unknown';

function cacheFolder({ LANGEVIN_CACHE, HF_HOME, XDG_CACHE_HOME } = process.env): string {
  return LANGEVIN_CACHE || join(HF_HOME || XDG_CACHE_HOME || join(homedir(), '.cache'), 'langevin');
}

async function sweep(folder: string): Promise<void> {
  for (const name of await readdir(folder)) {
    const part = name.endsWith('.part') && (await stat(join(folder, name)).catch(() => undefined));
    if (part && Date.now() - part.mtimeMs > ABANDONED_MS) await rm(join(folder, name), { force: true });
  }
}

/** A file for each URL, named by its hash, with its version beside it. */
export function diskCache(open: (path: string) => ByteSource): DownloadCache {
  const folder = cacheFolder();
  const pathOf = (url: string): string => join(folder, createHash('sha256').update(url).digest('hex'));
  return {
    async get(url) {
      const path = pathOf(url);
      const version = await readFile(`${path}.version`, 'utf8').catch(() => undefined);
      return version === undefined
        ? undefined
        : { version, source: existsSync(path) ? open(path) : undefined };
    },
    async put(url, version, chunks) {
      const [path, part] = [pathOf(url), join(folder, `${randomUUID()}.part`)];
      await mkdir(folder, { recursive: true });
      await sweep(folder);
      try {
        await pipeline(chunks, createWriteStream(part, { flush: true }));
        // If the process dies between the two files, the old version must not vouch for the new bytes.
        if (existsSync(path)) await writeFileAtomically(`${path}.version`, UNKNOWN_VERSION);
        await rename(part, path);
      } finally {
        await rm(part, { force: true });
      }
      await writeFileAtomically(`${path}.version`, version);
      return open(path);
    },
    async putMissing(url) {
      await rm(pathOf(url), { force: true });
      await writeFileAtomically(`${pathOf(url)}.version`, '');
    },
  };
}

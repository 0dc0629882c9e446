// Tells whether a file on disk still has the contents that were downloaded.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { ByteSource } from '@langevin/files';
import { writeFileAtomically } from '@langevin/files/node';
import type { Disk } from './disk.js';

/** A larger file is hashed again only once its size or time has changed. */
const ALWAYS_HASHED_BYTES = 2 ** 24;

/** The digest of `prefix` and then the file. */
export async function hashOf(disk: Disk, path: string, algorithm = 'sha256', prefix = ''): Promise<string> {
  const hash = createHash(algorithm).update(prefix);
  for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) {
    disk.signal?.throwIfAborted();
    hash.update(chunk);
  }
  return hash.digest('hex');
}

/** The hub gives a SHA-256 or a git blob id. A mirror may give a plain SHA-1. An unreadable file has none. */
export async function hasHash(disk: Disk, path: string, expected: string): Promise<boolean> {
  try {
    const { ino, size, mtimeMs } = await stat(path);
    const [record, state] = [join(disk.urlFolder, 'checked', expected), `${ino} ${size} ${mtimeMs}`];
    const isLarge = size > ALWAYS_HASHED_BYTES;
    if (isLarge && (await readFile(record, 'utf8').catch(() => '')) === state) return true;
    const matches =
      expected.length === 64
        ? (await hashOf(disk, path)) === expected
        : (await hashOf(disk, path, 'sha1', `blob ${size}\0`)) === expected ||
          (await hashOf(disk, path, 'sha1')) === expected;
    if (matches && isLarge) await writeFileAtomically(record, state).catch(() => undefined);
    return matches;
  } catch {
    disk.signal?.throwIfAborted();
    return false;
  }
}

/** Gives nothing for a file that cannot be read, or that lacks the hash, if one is known. */
export async function openIntact(disk: Disk, path: string, hash?: string): Promise<ByteSource | undefined> {
  if (hash && !(await hasHash(disk, path, hash))) return undefined;
  try {
    return disk.open(path);
  } catch {
    return undefined;
  }
}

import { type Stats, statSync } from 'node:fs';
import { type FileHandle, mkdir, open, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';

/** Pieces are asked for one at a time, each when the last has been written. */
export type FileContents = string | Uint8Array | Iterable<Uint8Array>;

const PERMISSIONS = { owner: 0o700, group: 0o070, all: 0o777 };

/** A group that cannot be kept gets no access. A disk that refuses both calls leaves the file to its owner alone. */
async function copyPermissions({ gid, mode }: Stats, file: FileHandle): Promise<void> {
  let allowed = mode & PERMISSIONS.all;
  if ((await file.stat()).gid !== gid)
    await file.chown(-1, gid).catch(() => {
      allowed &= ~PERMISSIONS.group;
    });
  await file.chmod(allowed).catch(() => {});
}

/** Writes `temporary`, which is to take the place of `predecessor`. */
async function stage(temporary: string, predecessor: string, contents: FileContents): Promise<void> {
  await mkdir(dirname(temporary), { recursive: true });
  const replaced = statSync(predecessor, { throwIfNoEntry: false });
  const file = await open(temporary, 'w', replaced && replaced.mode & PERMISSIONS.owner);
  try {
    if (replaced) await copyPermissions(replaced, file);
    await writeFile(file, contents);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Windows will not replace a file that is open, as a checkpoint with frozen weights is, but lets it be moved away. */
async function replace(path: string, temporary: string): Promise<void> {
  try {
    await rename(temporary, path);
  } catch (error) {
    if (
      (error as NodeJS.ErrnoException).code !== 'EPERM' ||
      !statSync(path, { throwIfNoEntry: false })?.isFile()
    )
      throw error;
    const aside = `${temporary}.old`;
    await rename(path, aside);
    await rename(temporary, path).catch(() => rename(aside, path).then(() => Promise.reject(error)));
    await rm(aside);
  }
}

let writes = 0;

/**
 * Replaces no file until all are whole on the disk under temporary names. Then calls `onStaged`, and renames them in order.
 * A file takes the permissions of its `predecessor`, by default the file at its path.
 */
export async function writeFilesAtomically(
  files: Iterable<[path: string, contents: FileContents, predecessor?: string]>,
  onStaged?: () => void,
): Promise<void> {
  const staged = [...files].map(([path, contents, predecessor = path]) => ({
    path,
    predecessor,
    contents,
    temporary: `${path}.${process.pid}-${writes++}.tmp`,
  }));
  const named = (path: string) => (error: Error) => Promise.reject(Object.assign(error, { path }));
  try {
    for (const { path, predecessor, contents, temporary } of staged)
      await stage(temporary, predecessor, contents).catch(named(path));
    onStaged?.();
    for (const { path, temporary } of staged) await replace(path, temporary).catch(named(path));
  } catch (error) {
    await Promise.allSettled(staged.map(({ temporary }) => rm(temporary, { force: true })));
    throw error;
  }
}

/**
 * Writes to a temporary name, flushes, then renames: `path` always holds a whole file, the old or the new.
 * The new file has the permissions of the old.
 */
export function writeFileAtomically(path: string, contents: FileContents): Promise<void> {
  return writeFilesAtomically([[path, contents]]);
}

import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { InputError } from '@langevin/config';
import { Checkpoint } from './checkpoint.js';
import type { ByteSource } from './safetensors.js';

export const CHECKPOINT_FILE = 'checkpoint.safetensors';

/** Writes to a temporary name, flushes, then renames: `path` always holds a whole file, the old or the new. */
export async function writeFileAtomically(path: string, contents: Uint8Array | string): Promise<void> {
  const temporary = `${path}.${process.pid}.tmp`;
  await mkdir(dirname(path), { recursive: true });
  try {
    const file = await open(temporary, 'w');
    try {
      await file.writeFile(contents);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw Object.assign(error as Error, { path });
  }
}

/** A file that is read a range at a time, so that a large one is never in memory whole. */
export class FileSource implements ByteSource {
  readonly length: number;
  readonly #descriptor: number;

  constructor(readonly path: string) {
    const kind = statSync(path, { throwIfNoEntry: false });
    if (!kind?.isFile()) throw new InputError(kind ? `${path} is not a file.` : `${path} does not exist.`);
    this.#descriptor = openSync(path, 'r');
    this.length = fstatSync(this.#descriptor).size;
  }

  subarray(start: number, end: number): Uint8Array {
    const bytes = new Uint8Array(end - start);
    for (let done = 0; done < bytes.length; ) {
      const count = readSync(
        this.#descriptor,
        bytes,
        done,
        Math.min(bytes.length - done, 2 ** 30),
        start + done,
      );
      if (count === 0) throw new InputError(`${this.path} was cut off while it was being read.`);
      done += count;
    }
    return bytes;
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}

/** Opens the checkpoint at a file or in a run folder for the length of `use`. */
export function withCheckpoint<T>(path: string, use: (checkpoint: Checkpoint) => T): T {
  const isFolder = statSync(path, { throwIfNoEntry: false })?.isDirectory();
  const file = isFolder ? join(path, CHECKPOINT_FILE) : path;
  if (isFolder && !statSync(file, { throwIfNoEntry: false })) {
    throw new InputError(`${path} is not a run folder: it has no ${CHECKPOINT_FILE}.`);
  }
  const source = new FileSource(file);
  try {
    return use(new Checkpoint(source, file));
  } finally {
    source.close();
  }
}

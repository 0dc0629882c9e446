import { closeSync, fstatSync, openSync, readSync, type Stats, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '@langevin/config';
import type { ByteSource } from './byte-source.js';

/**
 * A file that is read a range at a time, so that a large one is never in memory whole. While it is open it may be
 * renamed, deleted or replaced by another. A change to its own bytes is an `InputError`.
 */
export class FileSource implements ByteSource {
  readonly length: number;
  readonly #absolutePath: string;
  readonly #opened: Stats;
  #descriptor: number | undefined;
  #isClosed = false;
  #users = 1;

  constructor(readonly path: string) {
    const kind = statSync(path, { throwIfNoEntry: false });
    if (!kind?.isFile()) throw new InputError(kind ? `${path} is not a file.` : `${path} does not exist.`);
    this.#absolutePath = resolve(path);
    this.#descriptor = openSync(path, 'r');
    this.#opened = fstatSync(this.#descriptor);
    this.length = this.#opened.size;
  }

  subarray(start: number, end: number): Uint8Array {
    const bytes = new Uint8Array(end - start);
    this.readInto(bytes, start);
    return bytes;
  }

  /** A read after the last release opens the file again, if it is still the same one. */
  readInto(target: Uint8Array, start: number): void {
    let done = 0;
    let now: Stats;
    this.retain();
    try {
      this.#descriptor ??= openSync(this.#absolutePath, 'r');
      for (let count = -1; count !== 0 && done < target.length; done += count)
        count = readSync(
          this.#descriptor,
          target,
          done,
          Math.min(target.length - done, 2 ** 30),
          start + done,
        );
      // Afterwards, so that a write during the read shows too.
      now = fstatSync(this.#descriptor);
    } catch (cause) {
      const { code } = cause as NodeJS.ErrnoException;
      throw new InputError(`${this.path} can no longer be read (${code}).`, { cause });
    } finally {
      this.release();
    }
    const isCut = done < target.length || now.size < this.length;
    if (isCut || now.size !== this.length || now.mtimeMs !== this.#opened.mtimeMs)
      throw new InputError(
        `${this.path} ${isCut ? 'was cut short' : 'has changed'} while it was in use. Load it again once it is whole.`,
      );
  }

  /** Keeps the file open past `close`, until the matching `release`. */
  retain(): void {
    this.#users++;
  }

  release(): void {
    if (--this.#users > 0 || this.#descriptor === undefined) return;
    closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }

  /** Ends the use of whoever opened the file. */
  close(): void {
    if (!this.#isClosed) this.release();
    this.#isClosed = true;
  }
}

import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { InputError } from '@langevin/config';
import type { ByteSource } from './safetensors.js';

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

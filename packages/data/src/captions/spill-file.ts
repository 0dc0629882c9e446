import { randomUUID } from 'node:crypto';
import { appendFileSync, closeSync, openSync, readSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { InputError } from '@langevin/config';
import type { Dataset } from '../datasets/dataset.js';
import { type CaptionEncoder, type EncodeCaptionsOptions, withEncodedCaptions } from './encode-captions.js';
import type { Spill } from './token-store.js';

function writing<T>(write: () => T): T {
  try {
    return write();
  } catch (error) {
    throw new InputError(
      `The encoded captions cannot be kept in ${tmpdir()}: ${(error as Error).message}. Set TMPDIR to a folder with room.`,
    );
  }
}

function spillFile(): Spill {
  const path = join(tmpdir(), `langevin-captions-${randomUUID()}`);
  const descriptor = writing(() => openSync(path, 'ax+', 0o600));
  // With no name, it goes when the process does, even one that is killed.
  unlinkSync(path);
  let end = 0;
  return {
    append(values) {
      writing(() => appendFileSync(descriptor, new Uint8Array(values.buffer)));
      end += values.length;
      return end - values.length;
    },
    read(place, length) {
      const values = new Uint16Array(length);
      readSync(descriptor, values, 0, values.byteLength, 2 * place);
      return values;
    },
    close: () => closeSync(descriptor),
  };
}

/** `encodeCaptions`, which keeps in a temporary file what is past `cacheBytes`. */
export const encodeCaptions = (
  dataset: Dataset,
  encoder: CaptionEncoder,
  options: EncodeCaptionsOptions = {},
): Promise<Dataset> => withEncodedCaptions(dataset, encoder, options, spillFile);

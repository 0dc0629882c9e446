// A picture that Langevin draws says so, which tells it from a photo that has the same name or lies beside it.
import { closeSync, openSync, readFileSync, readSync, statSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { parseOptions } from '@langevin/config';
import * as z from 'zod';
import { HEADER, withText } from './png-text.js';

/** Above any picture that is drawn. */
const MAX_PNG_BYTES = 2 ** 31 - 1;

/** The PNG file with a text chunk that holds `word` and its checksum, so that a retouched copy is no longer ours. Readers of folders leave out what is signed `grid`. */
export function signPng(png: Uint8Array, word: string): Uint8Array {
  parseOptions(z.instanceof(Uint8Array), png, 'The PNG');
  parseOptions(z.string().regex(/^[a-z]{1,20}$/), word, 'The word');
  return withText(png, { Software: `Langevin ${word} ${crc32(png)}` });
}

const start = Buffer.alloc(64);

/** What the file's first bytes say, so that no photo is read whole. */
function claimOf(path: string): string | undefined {
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    const text = start.toString('latin1', 0, readSync(file, start, 0, start.length, HEADER + 4));
    return /^tEXtSoftware\0Langevin ([a-z]+) /.exec(text)?.[1];
  } catch {
    // Whoever needs its contents names it as unreadable.
    return undefined;
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

/** The word that a PNG file was signed with, if it is unchanged since. `path` must not be a pipe. */
export function signatureOfPng(path: string): string | undefined {
  const word = claimOf(path);
  if (word === undefined || statSync(path).size > MAX_PNG_BYTES) return undefined;
  const bytes = readFileSync(path);
  const rest = bytes.subarray(HEADER + 12 + bytes.readUInt32BE(HEADER));
  return bytes.equals(signPng(Buffer.concat([bytes.subarray(0, HEADER), rest]), word)) ? word : undefined;
}

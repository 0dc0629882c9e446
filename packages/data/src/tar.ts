import { InputError } from '@langevin/config';
import type { NamedBytes } from './idx.js';

const BLOCK = 512;

/** The entries of a tar archive by their last name, as views of its bytes. Nothing is written to disk. */
export function tarEntries({ name, bytes }: NamedBytes): Map<string, NamedBytes> {
  const entries = new Map<string, NamedBytes>();
  // The numbers, and the only names that are looked for, are ASCII.
  const field = (start: number, length: number): string =>
    String.fromCharCode(...bytes.subarray(start, start + length)).split('\0')[0];
  for (let at = 0; bytes[at] !== 0; ) {
    const size = Number.parseInt(field(at + 124, 12), 8);
    const end = at + BLOCK + size;
    if (!(size >= 0 && end <= bytes.length)) throw new InputError(`${name} is cut off or not a tar archive.`);
    const entry = field(at, 100).split('/').pop() as string;
    entries.set(entry, { name: `${entry} in ${name}`, bytes: bytes.subarray(at + BLOCK, end) });
    at = BLOCK * Math.ceil(end / BLOCK);
  }
  return entries;
}

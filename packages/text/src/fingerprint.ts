import { asFloat16, type StoredValues } from '@langevin/hub/internal';
import crc32 from 'crc-32';

// Checkpoints hold these digests, so what goes into one must never change.

/** Of every value, rounded to float16 so that an fp16 variant has the same. */
export const checksumOf = (values: StoredValues): number =>
  crc32.buf(new Uint8Array(asFloat16(values).buffer));

const hex = (part: unknown): string => (crc32.str(JSON.stringify(part)) >>> 0).toString(16).padStart(8, '0');

export function fingerprintOf(
  settings: readonly unknown[],
  vocabulary: readonly unknown[],
  checksums: ReadonlyMap<string, number>,
): string {
  const weights = [...checksums.keys()].sort().map((name) => [name, checksums.get(name)]);
  return [settings, vocabulary, weights].map(hex).join('');
}

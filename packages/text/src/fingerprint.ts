import { asFloat16, type StoredValues } from '@langevin/hub';
import crc32 from 'crc-32';
import type { TextTokenizer } from './tokenizer.js';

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

/** Its ids show how a tokenizer treats case, accents, digits, marks, spaces and ideographs, whichever files describe it. */
const PROBE = "A Red caf\u00e9's  12 foxes,\tin-snow! \u72d0\u72f8";

/** Of what decides the ids besides the vocabulary, which is in the encoder's own fingerprint. */
export const tokenizerFingerprintOf = ({ rules, idsOf }: TextTokenizer): string => hex([rules, idsOf(PROBE)]);

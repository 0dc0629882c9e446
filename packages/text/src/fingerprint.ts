import { narrowToHalves, readBlocks, readStored, type StoredWeight } from '@langevin/backend/internal';
import crc32 from 'crc-32';
import type { TextTokenizer } from './tokenizer.js';

// Checkpoints hold these digests, so what goes into one must never change.

const PART = 2 ** 20;

/** Of every value, rounded to float16 so that an fp16 variant has the same. */
function checksumOf(weight: StoredWeight): number {
  const size = weight.shape.reduce((product, axis) => product * axis, 1);
  let sum = 0;
  for (let first = 0; first < size; first += PART) {
    const count = Math.min(PART, size - first);
    const { buffer } =
      weight.format === 'float16'
        ? readBlocks(weight, first, count)
        : narrowToHalves(readStored(weight, first, count), 'float16');
    sum = crc32.buf(new Uint8Array(buffer), sum);
  }
  return sum;
}

const hex = (part: unknown): string => (crc32.str(JSON.stringify(part)) >>> 0).toString(16).padStart(8, '0');

export function fingerprintOf(
  settings: readonly unknown[],
  vocabulary: readonly unknown[],
  tensors: ReadonlyMap<string, StoredWeight>,
): string {
  const weights = [...tensors.keys()]
    .sort()
    .map((name) => [name, checksumOf(tensors.get(name) as StoredWeight)]);
  return [settings, vocabulary, weights].map(hex).join('');
}

/** Its ids show how a tokenizer treats case, accents, digits, marks, spaces and ideographs, whichever files describe it. */
const PROBE = "A Red caf\u00e9's  12 foxes,\tin-snow! \u72d0\u72f8";

/** Of what decides the ids besides the vocabulary, which is in the encoder's own fingerprint. */
export const tokenizerFingerprintOf = ({ rules, idsOf }: TextTokenizer): string => hex([rules, idsOf(PROBE)]);

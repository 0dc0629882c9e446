// Captions as text, before any encoder reads them.
import { InputError } from '@langevin/config';
import { type Dataset, fingerprintOf } from './dataset.js';

/** One line, with accents composed and no control characters or terminal colours, however the file was saved. */
export const tidyCaption = (text: string): string =>
  text
    .replace(/\p{Cc}\[[\d;]*m/gu, '')
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .normalize();

/** The dataset with one caption for each sample. */
export function withCaptions(dataset: Dataset, given: readonly string[] | undefined): Dataset {
  if (!given) return dataset;
  if (given.length !== dataset.size)
    throw new InputError(`There are ${given.length} captions for ${dataset.size} samples.`);
  const captions = given.map(tidyCaption);
  if (captions.includes('')) throw new InputError(`Caption ${captions.indexOf('')} is empty.`);
  return {
    ...dataset,
    captions,
    fingerprint: fingerprintOf(dataset.fingerprint, captions.join('\n')),
    read: async (indices) => ({
      ...(await dataset.read(indices)),
      captions: indices.map((index) => captions[index]),
    }),
  };
}

// Captions as text, before any encoder reads them.
import { type Key, splitKey, uniformValues } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { type Dataset, fingerprintOf } from '../datasets/dataset.js';

/** One line, with accents composed and no control characters or terminal colours, however the file was saved. */
export const tidyCaption = (text: string): string =>
  text
    .replace(/\p{Cc}\[[\d;]*m/gu, '')
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .normalize();

/** One of a sample's captions, drawn by `key`. With no key it is the first. */
export function captionOf(captions: readonly string[], key?: Key): string {
  if (!key || captions.length === 1) return captions[0];
  return captions[Math.floor(uniformValues(splitKey(key, 'caption'), 1)[0] * captions.length)];
}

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

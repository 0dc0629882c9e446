// Which file of a folder of conditions belongs to which image.
import { InputError } from '@langevin/config';
import { pathOf } from '../images/decode.js';
import type { Warnings } from '../warnings.js';
import { baseOf, withoutExtension } from './file-tree.js';
import type { ImageEntry } from './image-list.js';

const NAMED = 20;

const relativeStem = ({ name, page }: ImageEntry): string =>
  withoutExtension(name) + (page === undefined ? '' : `#${page}`);
const bareStem = (entry: ImageEntry): string => baseOf(relativeStem(entry));

function groupedBy(
  entries: readonly ImageEntry[],
  keyOf: (entry: ImageEntry) => string,
): Map<string, ImageEntry[]> {
  const groups = new Map<string, ImageEntry[]>();
  for (const entry of entries) {
    const key = keyOf(entry);
    if (!groups.get(key)?.push(entry)) groups.set(key, [entry]);
  }
  return groups;
}

function listed(entries: readonly ImageEntry[]): string {
  const more = entries.length > NAMED ? `, and ${entries.length - NAMED} more` : '';
  return entries.slice(0, NAMED).map(pathOf).join(', ') + more;
}

/** The condition of each image that has one: by path without extension, or else by a stem that is unique on both sides. */
export function pairByStem(
  images: readonly ImageEntry[],
  conditions: readonly ImageEntry[],
  warnings: Warnings,
): Map<ImageEntry, ImageEntry> {
  const pairs = new Map<ImageEntry, ImageEntry>();
  for (const keyOf of [relativeStem, bareStem]) {
    const candidates = groupedBy(conditions, keyOf);
    for (const [stem, group] of groupedBy(images, keyOf)) {
      const partners = candidates.get(stem);
      // Where a stem has paired by its folders, a file in another folder is another picture.
      if (!partners || group.some((image) => pairs.has(image))) continue;
      if (group.length > 1 || partners.length > 1) {
        throw new InputError(
          `The stem "${stem}" is ambiguous: ${listed([...group, ...partners])}. Rename files, or give both sides the same sub-folders.`,
        );
      }
      pairs.set(group[0], partners[0]);
    }
  }
  const taken = new Set(pairs.values());
  for (const [alone, noun, partner] of [
    [images.filter((image) => !pairs.has(image)), 'image', 'condition'],
    [conditions.filter((condition) => !taken.has(condition)), 'condition', 'image'],
  ] as const) {
    if (alone.length > 0)
      warnings.add(
        `Left out, having no ${partner} of the same stem: ${alone.length} ${noun}${alone.length === 1 ? '' : 's'} (${listed(alone)}).`,
      );
  }
  return pairs;
}

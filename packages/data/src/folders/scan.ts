// What must be known of a set before its first image is decoded: its pages, its range and its checksums.
import { yieldToEventLoop } from '@langevin/backend';
import { fingerprintOf } from '../datasets/dataset.js';
import { isTiff, tiffPages } from '../formats/tiff.js';
import { isFullRange, rasterOf, unlessUnreadable, withBytes } from '../images/decode.js';
import { extentOf, NO_VALUES, type Range, rangeFor, type SampleType, union } from '../images/raster.js';
import type { DataFile } from './file-tree.js';
import type { ImageEntry } from './image-list.js';

/** How many files of a large set are examined. */
export const PROBES = 64;
/** A set within both is read whole at the start. A larger one streams. */
const SMALL_SET = { images: 5000, bytes: 2 ** 28 };

/** At most `count` entries from all over a list. */
export function evenlySpaced<T>(entries: readonly T[], count: number): T[] {
  const length = Math.min(count, entries.length);
  return Array.from({ length }, (_, index) => entries[Math.floor((index * entries.length) / length)]);
}

/** Entries from all over a set, and from classes too small to be met that way. */
export function probesOf(entries: readonly ImageEntry[]): ImageEntry[] {
  const oneOfEach = new Map(entries.map((entry) => [entry.className, entry]));
  return [...new Set([...evenlySpaced(entries, PROBES), ...evenlySpaced([...oneOfEach.values()], PROBES)])];
}

export function isSmallSet(entries: readonly ImageEntry[]): boolean {
  const bytes = entries.reduce((total, { file, page }) => total + (page ? 0 : file.size), 0);
  return entries.length <= SMALL_SET.images && bytes <= SMALL_SET.bytes;
}

/** An entry for each page of a TIFF file. A large set is searched only if a probe has several pages. */
export async function withPages(entries: readonly ImageEntry[], signal?: AbortSignal): Promise<ImageEntry[]> {
  const tiffs = entries.filter(({ name }) => /\.tiff?$/i.test(name));
  const counts = new Map<ImageEntry, number>();
  const count = async (some: readonly ImageEntry[]): Promise<void> => {
    for (const entry of some.filter((candidate) => !counts.has(candidate))) {
      await yieldToEventLoop(signal);
      const pages = withBytes(entry, (bytes) => (isTiff(bytes) ? tiffPages(bytes).length : 1));
      counts.set(entry, (await unlessUnreadable(pages)) ?? 1);
    }
  };
  await count(evenlySpaced(tiffs, PROBES));
  if (isSmallSet(entries) || [...counts.values()].some((pages) => pages > 1)) await count(tiffs);
  return entries.flatMap((entry) => {
    const length = counts.get(entry) ?? 1;
    return length > 1
      ? Array.from({ length }, (_, page) => ({ ...entry, page, name: `${entry.name}#${page}` }))
      : entry;
  });
}

interface Scan {
  /** Of each file examined that could be read. */
  checksums: Map<DataFile, string>;
  ranges: Map<SampleType, Range>;
  /** Whether some samples are scaled by other bounds than those of 8 or 16 bits. */
  isRescaled: boolean;
}

/** Examines all of a small set. Of a large one it takes probes, and more among the types that tend to be odd. */
export async function scanFiles(entries: readonly ImageEntry[], signal?: AbortSignal): Promise<Scan> {
  const odd = entries.filter(({ file }) => /\.(tiff?|bmp|p[pgn]m)$/i.test(file.name));
  const examined = isSmallSet(entries)
    ? entries
    : new Set([...evenlySpaced(entries, PROBES), ...evenlySpaced(odd, PROBES)]);
  const checksums = new Map<DataFile, string>();
  const extents = new Map<SampleType, Range>();
  for (const entry of examined) {
    await yieldToEventLoop(signal);
    const examine = async (bytes: Buffer): Promise<void> => {
      if (!checksums.has(entry.file)) checksums.set(entry.file, fingerprintOf(bytes));
      const raster = await rasterOf(bytes, entry.page);
      if (raster) extents.set(raster.type, union(extents.get(raster.type) ?? NO_VALUES, extentOf(raster)));
    };
    await unlessUnreadable(withBytes(entry, examine));
  }
  const ranges = new Map([...extents].map(([type, extent]) => [type, rangeFor(type, extent)]));
  const isRescaled = [...ranges].some(([type, range]) => !isFullRange(type, range));
  return { checksums, ranges, isRescaled };
}

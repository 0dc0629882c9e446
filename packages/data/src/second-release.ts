// Runs that the second release began resume on their files as it read them, faults and all. No new run comes here.
import { buffer } from 'node:stream/consumers';
import { isClassList } from './class-names.js';
import type { Dataset } from './dataset.js';
import { orEarlierReadings } from './earlier-readings.js';
import type { DataFile, FileTree } from './file-tree.js';
import { Findings, withFindings } from './findings.js';
import { type ReadingOptions, type SkippedImage, warnOfSkip } from './reading-options.js';
import { isTable } from './table.js';

/** It took a zero among the first two bytes for UTF-16, and all that was not Unicode for Windows-1252. */
function textAsGuessed(bytes: Buffer, file: DataFile): string {
  const [first, second] = bytes;
  const isLittle = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  try {
    return new TextDecoder(isLittle ? 'utf-16le' : isBig ? 'utf-16be' : 'utf-8', { fatal: true }).decode(
      bytes,
    );
  } catch {
    if (isClassList(file)) return '';
    // Some versions of Node read a few marks otherwise in a stream, as tables were read.
    return new TextDecoder('windows-1252').decode(bytes, { stream: isTable(file) });
  }
}

function inUtf8(file: DataFile): DataFile {
  const read = async (): Promise<Buffer> => Buffer.from(textAsGuessed(await buffer(file.stream()), file));
  return {
    name: file.name,
    path: file.path,
    size: file.size,
    read,
    async *stream() {
      yield await read();
    },
  };
}

/** `tree` itself, unless `earlier` asks for its text files as they were read then. */
export function asSeenWith({ earlier }: ReadingOptions, tree: FileTree): FileTree {
  if (!earlier) return tree;
  const files = tree.files.filter((file) => earlier.hasTables || !isTable(file));
  return {
    ...tree,
    files: files.map((file) => (isTable(file) || /\.(txt|caption)$/i.test(file.name) ? inUtf8(file) : file)),
  };
}

/** Reads with `open` and reports what it found. The dataset, or its refusal, offers the second release's readings. */
export function openWithEarlierReadings<T extends Dataset>(
  given: ReadingOptions,
  open: (options: ReadingOptions, findings: Findings) => Promise<T>,
): Promise<T> {
  const named = new Set<string>();
  const onSkip = (image: SkippedImage): void => {
    if (!named.has(image.path)) (given.onSkip ?? warnOfSkip)(image);
    named.add(image.path);
  };
  // These are read after the call has returned, when its signal and progress are over.
  const later = {
    ...given,
    onSkip,
    signal: undefined,
    onProgress: undefined,
    captionLines: given.captionLines ?? 'join',
  };
  return orEarlierReadings(
    withFindings(given.onWarning, (findings) => open({ ...given, onSkip }, findings)),
    // It went on without a table that it could not use.
    [true, false].map((hasTables) => ({
      isOnlyToResume: true,
      read: () => open({ ...later, earlier: { hasTables } }, new Findings()),
    })),
  );
}

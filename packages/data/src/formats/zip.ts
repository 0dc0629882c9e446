// A zip archive as a tree of files. Only its index is held: each file is inflated when it is asked for.
import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { decodeText, InputError } from '@langevin/config';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import {
  baseOf,
  CHECKPOINT,
  type DataFile,
  type FileTree,
  folderOf,
  SYSTEM_FILE,
} from '../folders/file-tree.js';
import type { Warnings } from '../warnings.js';

const MAX_ENTRIES = 2_000_000;
/** An archive may unpack to this many bytes, or to this many times its own size if that is more. */
const MAX_UNPACKED = { bytes: 2 ** 31, ratio: 100 };
/** Of a file that is read in one piece, such as an image. */
const MAX_WHOLE_BYTES = 2 ** 28;

class ZippedFile implements DataFile {
  constructor(
    readonly zip: ZipFile,
    readonly entry: Entry,
    public name: string,
    readonly path: string,
  ) {}

  get size(): number {
    return this.entry.uncompressedSize;
  }

  async read(): Promise<Buffer> {
    if (this.size > MAX_WHOLE_BYTES) throw new Error('it unpacks to more than the limit of 256 MiB');
    const chunks: Buffer[] = [];
    for await (const chunk of this.stream()) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  /** The library stops at the size that the index gives, but leaves the checksum to us. */
  async *stream(): AsyncGenerator<Buffer> {
    let checksum = 0;
    for await (const chunk of await this.zip.openReadStreamPromise(this.entry)) {
      checksum = crc32(chunk, checksum);
      yield chunk;
    }
    if (checksum !== this.entry.crc32) throw new Error('its checksum in the archive is wrong');
  }
}

/** Info-ZIP's extra field, in which some archivers give a name in UTF-8 as well. */
const UNICODE_PATH = 0x7075;

/** macOS and Linux write UTF-8 without saying so. Windows may write its own code page, and does not say which. */
function nameOf(entry: Entry, path: string): string {
  const { generalPurposeBitFlag, fileNameRaw, extraFields } = entry;
  if (isUtf8(fileNameRaw)) return decodeText(fileNameRaw, `A name in ${path}`).replaceAll('\\', '/');
  const name = yauzl.getFileNameLowLevel(generalPurposeBitFlag, fileNameRaw, extraFields, false);
  if (extraFields.some(({ id }) => id === UNICODE_PATH)) return name;
  throw new InputError(
    `${path} has a file whose name is not UTF-8: ${JSON.stringify(name.replace(/\P{ASCII}/gu, '?'))}. Save the archive with its names as UTF-8, or unpack it first.`,
  );
}

async function listEntries(
  zip: ZipFile,
  path: string,
  warnings: Warnings,
  signal?: AbortSignal,
): Promise<ZippedFile[]> {
  if (zip.entryCount > MAX_ENTRIES)
    throw new InputError(`${path} has ${zip.entryCount} entries, but the limit is ${MAX_ENTRIES}.`);
  const files = new Map<string, ZippedFile>();
  let [packed, unpacked] = [0, 0];
  for await (const entry of zip.eachEntry()) {
    signal?.throwIfAborted();
    const stored = nameOf(entry, path);
    const parts = stored.split('/').filter((part) => !['', '.', '..'].includes(part));
    if (stored.endsWith('/') || parts.length === 0 || parts.some((part) => SYSTEM_FILE.test(part))) continue;
    if (entry.isEncrypted()) throw new InputError(`${path} needs a password. Unpack it first.`);
    if (!entry.canDecodeFileData())
      throw new InputError(`${path} is compressed with another method than Deflate. Unpack it first.`);
    packed += entry.compressedSize;
    unpacked += entry.uncompressedSize;
    if (packed > zip.fileSize) throw new Error('its entries are larger than the archive');
    if (unpacked > Math.max(MAX_UNPACKED.bytes, MAX_UNPACKED.ratio * zip.fileSize)) {
      throw new InputError(
        `${path} unpacks to more than the limit, which is 2 GiB or ${MAX_UNPACKED.ratio} times its size. If you trust it, unpack it first.`,
      );
    }
    const name = parts.join('/').normalize();
    const key = name.replaceAll('/', '\0');
    if (files.has(key)) warnings.count(`Stored twice in ${path}, so the last copy is read`, 'file', name);
    files.set(key, new ZippedFile(zip, entry, name, `${path}/${name}`));
  }
  return [...files.keys()].sort().map((key) => files.get(key) as ZippedFile);
}

/** Steps into the folder that was zipped, where the archive has it as its top entry. */
function withoutTopFolder(files: ZippedFile[]): ZippedFile[] {
  const data = files.filter(
    ({ name }) => !/^(readme|licen[cs]e)[^/]*$|^(thumbs\.db|desktop\.ini)$/i.test(name),
  );
  const top = data[0]?.name.slice(0, data[0].name.indexOf('/') + 1);
  if (!top || !data.every(({ name }) => name.startsWith(top))) return files;
  for (const file of data) file.name = file.name.slice(top.length);
  return withoutTopFolder(data);
}

export async function zipTree(path: string, warnings: Warnings, signal?: AbortSignal): Promise<FileTree> {
  const descriptor = openSync(path, 'r');
  const version = (): string => {
    const { size, mtimeMs } = fstatSync(descriptor);
    return `${size} ${mtimeMs}`;
  };
  const opened = version();
  let zip: ZipFile | undefined;
  const close = (): void => (zip ? zip.close() : closeSync(descriptor));
  try {
    zip = await yauzl.fromFdPromise(descriptor, { autoClose: false, decodeStrings: false });
    const files = withoutTopFolder(await listEntries(zip, path, warnings, signal));
    return {
      path,
      files,
      runs: files.filter(({ name }) => baseOf(name) === CHECKPOINT).map(({ name }) => folderOf(name)),
      expectIntact() {
        if (!zip?.isOpen) throw new InputError('The dataset has been disposed.');
        if (version() !== opened) throw new InputError(`${path} was changed while in use.`);
      },
      close,
    };
  } catch (error) {
    close();
    if (error instanceof InputError || signal?.aborted) throw error;
    throw new InputError(
      `${path} is cut off, damaged or not a zip archive: ${(error as Error).message.replace(/\.$/, '')}.`,
    );
  }
}

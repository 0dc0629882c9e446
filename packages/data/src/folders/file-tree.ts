// The files of a dataset, whether they lie in a folder or in an archive.
import { createReadStream, readdirSync, readFileSync, realpathSync, type Stats, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { InputError } from '@langevin/config';

export interface DataFile {
  /** From the root, with slashes. The same on every system, wherever the tree is. */
  readonly name: string;
  /** Stands for the file in messages. */
  readonly path: string;
  readonly size: number;
  read(): Promise<Buffer>;
  stream(): AsyncIterable<Buffer>;
}

export interface FileTree {
  readonly path: string;
  /** In name order, folder by folder. */
  readonly files: readonly DataFile[];
  /** The folders that training writes to, each with its slash. The root's is empty. */
  readonly runs: readonly string[];
  /** Called when a file cannot be read. Throws if the fault lies with the tree and not with that file. */
  expectIntact(file: DataFile): void;
  close(): void;
}

/** What operating systems, archivers and file servers leave behind. */
export const SYSTEM_FILE = /^(\.|(__MACOSX|__pycache__|@eaDir|\$RECYCLE\.BIN|System Volume Information)$)/i;
export const MISNAMED = 'its name is not UTF-8, so rename it';
export const CHECKPOINT = 'checkpoint.safetensors';
/** A few files may be deleted during a run. More than this is a folder being moved. */
const MAX_VANISHED = 20;

/** Files and folders below one root. A link that is met twice counts twice. */
const MAX_ENTRIES = 10_000_000;

/** The start of a name, up to and with its last slash. */
export const folderOf = (name: string): string => name.slice(0, name.lastIndexOf('/') + 1);
export const baseOf = (name: string): string => name.slice(name.lastIndexOf('/') + 1);
export const withoutExtension = (name: string): string => name.replace(/\.[^./]*$/, '');

/** For a file without which there is no dataset. */
export const readWhole = (file: DataFile): Promise<Buffer> =>
  file.read().catch((error: Error) => {
    throw new InputError(`${file.path} cannot be read: ${error.message}.`);
  });

/** What a path leads to, or nothing for a broken link or a loop of links. */
function targetOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export class DiskFile implements DataFile {
  #size?: number;

  constructor(
    readonly path: string,
    readonly name = basename(path).normalize(),
  ) {}

  get size(): number {
    this.#size ??= targetOf(this.path)?.size ?? 0;
    return this.#size;
  }

  async read(): Promise<Buffer> {
    return readFileSync(this.path);
  }

  stream(): AsyncIterable<Buffer> {
    return createReadStream(this.path);
  }
}

/** By character code, whichever way the file system stores accents. */
function byName(a: { name: string }, b: { name: string }): number {
  return a.name.normalize() < b.name.normalize() ? -1 : 1;
}

/** Whether a data.json is the one in which a run notes where its data is. */
function isRunRecord(path: string): boolean {
  try {
    if (statSync(path).size > 2 ** 14) return false;
    const record = JSON.parse(readFileSync(path, 'utf8'));
    return typeof record.path === 'string' || record.builtIn === true;
  } catch {
    return false;
  }
}

/** The files below `root`, or with `isDeep: false` only those directly in it. */
export function folderTree(root: string, { isDeep = true } = {}): FileTree {
  const rootKind = statSync(root, { throwIfNoEntry: false });
  if (!rootKind?.isDirectory())
    throw new InputError(rootKind ? `${root} is a file, not a folder of images.` : `${root} does not exist.`);
  const files: DataFile[] = [];
  const runs: string[] = [];
  let entryCount = 0;
  const walk = (folder: string, prefix: string, ancestors: readonly string[]): void => {
    const real = realpathSync(folder);
    if (ancestors.includes(real)) return;
    const entries = readdirSync(folder, { withFileTypes: true }).sort(byName);
    entryCount += entries.length;
    if (entryCount > MAX_ENTRIES)
      throw new InputError(`${root} holds more than the limit of ${MAX_ENTRIES} files and folders.`);
    const isOfRun = ({ name }: { name: string }): boolean =>
      name === CHECKPOINT ||
      name.startsWith('.lock-') ||
      (name === 'data.json' && isRunRecord(join(folder, name)));
    if (entries.some(isOfRun)) runs.push(prefix);
    for (const entry of entries) {
      if (SYSTEM_FILE.test(entry.name)) continue;
      const [path, name] = [join(folder, entry.name), prefix + entry.name.normalize()];
      // Node gives such a name back with its odd bytes replaced, and nothing opens under that.
      const isMisnamed = entry.name.includes('\ufffd') && !targetOf(path);
      if (isMisnamed && isDeep && entry.isDirectory())
        throw new InputError(`${path} cannot be read: ${MISNAMED}.`);
      const kind = entry.isSymbolicLink() ? targetOf(path) : entry;
      if (isDeep && kind?.isDirectory()) walk(path, `${name}/`, [...ancestors, real]);
      // A broken link stays in, to be named as unreadable. A pipe would never end.
      else if (!kind || kind.isFile()) files.push(new DiskFile(path, name));
    }
  };
  walk(root, '', []);

  const vanished = new Set<DataFile>();
  return {
    path: root,
    files,
    runs,
    expectIntact(file) {
      const isRootGone = !targetOf(root);
      if (!isRootGone && (file.size === 0 || targetOf(file.path))) return;
      if (!isRootGone && targetOf(join(file.path, '..')) && vanished.add(file).size <= MAX_VANISHED) return;
      throw new InputError(
        `The data in ${root} was moved, renamed or deleted while in use: ${file.path} is gone. Put it back, or give its new path.`,
      );
    },
    close() {},
  };
}

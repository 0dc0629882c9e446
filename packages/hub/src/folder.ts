import { yieldToEventLoop } from '@langevin/backend';
import { decodeText, InputError, warn } from '@langevin/config';
import type { ByteSource } from '@langevin/files';
import type { PlacedTensor } from './weights/scales.js';

/** Which files hold the weights of one network. */
export interface WeightsOfPart {
  /** Empty, or a sub-folder with its slash. */
  readonly prefix: string;
  /** The files' name without variant or extension. It is `model` in transformers. */
  readonly stem: string;
  readonly variant?: string | readonly string[];
}

/** The files of a model, wherever they are. */
export interface Folder {
  /** Stands for the folder in errors. */
  readonly name: string;
  /** The source that opens the folder again, with no credentials and no path of the home folder. */
  readonly location?: string;
  /** For a model id, the commit of all its files. Known at the latest after the first `read`. */
  readonly revision?: string;
  /** For a remote folder: whether the file is in the cache. */
  has?(path: string): Promise<boolean>;
  /** For a local folder: the names directly under `prefix`, which is empty or ends in a slash. */
  namesIn?(prefix: string): string[];
  /** For a remote folder: the weights that are going to be read, so that a large download can say its whole size. */
  willRead?(parts: readonly WeightsOfPart[]): void;
  /** For a single file that stands in for a folder: the tensors that it has of the part under `prefix`. */
  tensorsAt?(prefix: string): ReadonlyMap<string, PlacedTensor> | undefined;
  /** For such a file: the folder in which the part under `prefix` really is, if it is not in the file. */
  holderOf?(prefix: string): Folder | undefined;
  /** The file at a path with forward slashes, or nothing if there is none. */
  read(path: string): Promise<ByteSource | undefined>;
}

export type Json = Record<string, unknown>;

/** Of a config or a vocabulary. */
export const MAX_TEXT_BYTES = 2 ** 26;

/** Python writes infinities and NaN bare, which JSON does not allow. */
const BARE_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|Infinity|NaN/g;
const IN_JSON: Record<string, string> = { Infinity: '1e999', NaN: 'null' };

export async function readText(folder: Folder, path: string): Promise<string | undefined> {
  const [source, name] = [await folder.read(path), `${folder.name}/${path}`];
  if (source && source.length > MAX_TEXT_BYTES)
    throw new InputError(
      `${name} is over the limit of ${MAX_TEXT_BYTES} bytes for a config or a vocabulary.`,
    );
  return source && decodeText(source.subarray(0, source.length), name);
}

export async function readJson(folder: Folder, path: string): Promise<Json | undefined> {
  const text = await readText(folder, path);
  if (text === undefined) return undefined;
  let parsed: unknown;
  try {
    parsed = JSON.parse(text.replace(BARE_NUMBER, (match) => IN_JSON[match] ?? match));
  } catch {
    // Refused below.
  }
  if (typeof parsed === 'object' && parsed !== null && !Array.isArray(parsed)) return parsed as Json;
  throw new InputError(
    `${folder.name}/${path} is ${text.startsWith('version https://git-lfs') ? 'a Git LFS pointer. Run `git lfs pull`' : 'not a JSON config'}.`,
  );
}

/** A folder on disk or in memory, to which the options for downloads do not apply. */
export function localFolder(
  name: string,
  read: (path: string) => ByteSource | undefined,
  namesIn: (prefix: string) => string[],
  options: { revision?: string; endpoint?: string; token?: string; signal?: AbortSignal },
): Folder {
  if (options.revision !== undefined) throw new InputError('revision has an effect only on a model id.');
  for (const key of ['endpoint', 'token'] as const)
    if (options[key] !== undefined) warn(`${key} has an effect only on a download.`);
  return {
    name,
    namesIn,
    async read(path) {
      await yieldToEventLoop(options.signal);
      return read(path);
    },
  };
}

import { yieldToEventLoop } from '@langevin/backend';
import { InputError, warn } from '@langevin/config';
import type { ByteSource } from '@langevin/models/safetensors';

/** The files of a model, wherever they are. */
export interface Folder {
  /** Stands for the folder in errors. */
  readonly name: string;
  /** For a model id, the commit of all its files. Known at the latest after the first `read`. */
  readonly revision?: string;
  /** The file at a path with forward slashes, or nothing if there is none. */
  read(path: string): Promise<ByteSource | undefined>;
}

export type Json = Record<string, unknown>;

const MAX_JSON_BYTES = 2 ** 26;

/** Python writes infinities bare, which JSON does not allow. */
const BARE_INFINITY = /"(?:[^"\\]|\\.)*"|(-?)Infinity/g;

export async function readJson(folder: Folder, path: string): Promise<Json | undefined> {
  const source = await folder.read(path);
  if (!source) return undefined;
  if (source.length > MAX_JSON_BYTES)
    throw new InputError(`${folder.name}/${path} is over the limit of ${MAX_JSON_BYTES} bytes for a config.`);
  const text = jsonText(source.subarray(0, source.length), `${folder.name}/${path}`);
  let parsed: unknown;
  try {
    parsed = JSON.parse(
      text.replace(BARE_INFINITY, (match, sign) => (sign === undefined ? match : `${sign}1e999`)),
    );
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
  options: { revision?: string; endpoint?: string; token?: string; signal?: AbortSignal },
): Folder {
  if (options.revision !== undefined) throw new InputError('revision has an effect only on a model id.');
  for (const key of ['endpoint', 'token'] as const)
    if (options[key] !== undefined) warn(`${key} has an effect only on a download.`);
  return {
    name,
    async read(path) {
      await yieldToEventLoop(options.signal);
      return read(path);
    },
  };
}

/** JSON starts with an ASCII character, so without a byte-order mark the zero byte tells UTF-16's order. */
function jsonText(bytes: Uint8Array, name: string): string {
  const [first, second] = bytes;
  const isLittle = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  try {
    return new TextDecoder(isLittle ? 'utf-16le' : isBig ? 'utf-16be' : 'utf-8', { fatal: true }).decode(
      bytes,
    );
  } catch {
    throw new InputError(`${name} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
  }
}

// What a disk and a browser each provide to keep downloads.
import { InputError } from '@langevin/config';
import type { ByteSource } from '@langevin/files';

/** The start of a file that is being downloaded. */
export interface Part {
  readonly length: number;
  /** Tells one state of the file from another. Empty if the server does not say. */
  readonly version: string;
  restart(version: string): Promise<void>;
  append(chunk: Uint8Array): Promise<void>;
}

/** Completes a part, or gives false if the server has no such file. */
export type Download = (part: Part) => Promise<boolean>;

/** A file that is known to be missing has no `open`. */
export interface CachedFile {
  /** Gives nothing if the file has been damaged since it was downloaded. */
  readonly open?: () => Promise<ByteSource | undefined>;
  /** The cache has no record of the contents, so only the server's size can show damage. */
  readonly isUnchecked?: boolean;
}

/** The file, unless it is damaged or not of the `size` that the server lists. */
export async function openWhole(file: CachedFile, size?: number): Promise<ByteSource | undefined> {
  const source = await file.open?.();
  return source?.length === (size ?? source?.length) ? source : undefined;
}

export function damaged(name: string, path: string): never {
  throw new InputError(`${name}/${path} is damaged in the cache, and could not be downloaded again.`);
}

/** Files that may change, by their URLs. */
export interface UrlCache {
  get(url: string): Promise<(CachedFile & { readonly version: string }) | undefined>;
  /** Replaces the cached file only once all of the new one has arrived. */
  put(url: string, download: Download): Promise<ByteSource | undefined>;
  /** Leaves a cached file as it is. */
  putMissing(url: string): Promise<void>;
  /** Puts one cached file in the place of another. */
  move(from: string, to: string): Promise<void>;
}

export interface HubFile {
  readonly commit: string;
  readonly path: string;
  /** The SHA-256 or git blob id, where the hub gives one. */
  readonly hash?: string;
  readonly size?: number;
  readonly version: string;
}

/** The files of one model on the hub, by their commits. */
export interface RepoCache {
  getRef(revision: string): Promise<string | undefined>;
  setRef(revision: string, commit: string): Promise<void>;
  /** The commits that no branch or tag names, as after one has moved on, with the newest first. */
  unnamedCommits(): Promise<string[]>;
  has(commit: string): Promise<boolean>;
  get(commit: string, path: string): Promise<CachedFile | undefined>;
  /** Downloads only bytes that it does not have. */
  put(file: HubFile, download: Download): Promise<ByteSource | undefined>;
  putMissing(commit: string, path: string): Promise<void>;
}

export interface Caches {
  readonly urls: UrlCache;
  repo(id: string, url: string): RepoCache;
}

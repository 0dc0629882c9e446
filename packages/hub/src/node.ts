import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError, parseOptions } from '@langevin/config';
import { expandHome, FileSource, shortenHome } from '@langevin/files/node';
import type { Disk } from './caches/disk.js';
import { HubCache } from './caches/hub-cache.js';
import { diskUrlCache } from './caches/url-cache.js';
import { withCacheFallback } from './download/cache-fallback.js';
import { cacheFolders, withNetwork } from './download/environment.js';
import {
  isFileId,
  isModelId,
  isUrl,
  refuseSchemeless,
  remoteFolder,
  splitRemoteFile,
} from './download/remote.js';
import { type Folder, localFolder } from './folder.js';
import { fileIn, hasFileName, type ModelFile } from './model-file.js';
import { type LoadOptions, loadSchema } from './options.js';

/** A path whose first folder exists is a mistyped path, and is not sent to the hub. */
const isRemote = (source: string): boolean =>
  isUrl(source) || (isModelId(source) && !existsSync(source.split('/')[0]));

/** Whether a source is a URL or an id, and no path. */
export const isDownload = (source: string): boolean => isRemote(source) || isRemoteFile(source);

const isRemoteFile = (source: string): boolean =>
  isUrl(source) || (isFileId(source) && !existsSync(source.split('/')[0]));

const endpointOf = ({ endpoint }: LoadOptions): string | undefined =>
  endpoint ?? (process.env.HF_ENDPOINT || undefined);

function withRemoteFolder<T>(
  source: string,
  options: LoadOptions,
  disk: Disk,
  use: (folder: Folder) => Promise<T>,
): Promise<T> {
  const endpoint = endpointOf(options);
  const caches = { urls: diskUrlCache(disk), repo: (id: string) => new HubCache(disk, id) };
  return withNetwork((network) =>
    withCacheFallback(remoteFolder(source, { ...options, endpoint }, caches, network), use),
  );
}

/**
 * Opens a folder on disk, a URL or a model id for the length of `use`, after which only retained files stay open.
 * If that fails on a download, it runs again on what the cache has.
 */
export async function withFolder<T>(
  source: string,
  options: LoadOptions,
  use: (folder: Folder, options: LoadOptions) => Promise<T>,
): Promise<T> {
  parseOptions(loadSchema, options);
  const opened: FileSource[] = [];
  const open = (path: string): FileSource => opened[opened.push(new FileSource(path)) - 1];
  try {
    if (isRemote(source)) {
      const disk = { ...cacheFolders(), signal: options.signal, open };
      return await withRemoteFolder(source, options, disk, (folder) => use(folder, options));
    }
    const root = expandHome(source);
    const kind = statSync(root, { throwIfNoEntry: false });
    if (!kind) refuseSchemeless(source);
    const name = shortenHome(source).replace(/\/$/, '');
    if (!kind?.isDirectory())
      throw new InputError(kind ? `${name} is a file, not a model's folder.` : `${name} does not exist.`);
    const read = (path: string): FileSource | undefined =>
      existsSync(join(root, path)) ? open(join(root, path)) : undefined;
    const namesIn = (prefix: string): string[] =>
      existsSync(join(root, prefix)) ? readdirSync(join(root, prefix)) : [];
    return await use(
      { ...localFolder(name, read, namesIn, options), location: shortenHome(resolve(root)) },
      options,
    );
  } finally {
    for (const file of opened) file.close();
  }
}

/** Whether a source is for `withFile`: a file on disk, or else anything that is named as a file of weights. */
export function namesFile(source: string): boolean {
  const kind = isUrl(source) ? undefined : statSync(expandHome(source), { throwIfNoEntry: false });
  return kind ? !kind.isDirectory() : hasFileName(source);
}

/** As `withFolder`, for one file: a path, a URL or `owner/repo/path`. */
export async function withFile<T>(
  source: string,
  options: LoadOptions,
  use: (file: ModelFile) => Promise<T>,
): Promise<T> {
  parseOptions(loadSchema, options);
  if (isRemoteFile(source)) {
    const { folder, path, revision } = splitRemoteFile(source, { ...options, endpoint: endpointOf(options) });
    return withFolder(folder, { ...options, revision }, async (opened) => use(await fileIn(opened, path)));
  }
  const [path, name] = [resolve(expandHome(source)), shortenHome(source)];
  const kind = statSync(path, { throwIfNoEntry: false });
  if (!kind) refuseSchemeless(source);
  if (!kind?.isFile()) throw new InputError(`${name} ${kind ? 'is not a file' : 'does not exist'}.`);
  return withFolder(dirname(path), options, async (folder) =>
    use({ ...(await fileIn(folder, basename(path))), name }),
  );
}

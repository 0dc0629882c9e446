import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError, parseOptions } from '@langevin/config';
import { FileSource } from '@langevin/models/node';
import { type Disk, diskCache } from './disk-cache.js';
import { cacheFolders, withNetwork } from './environment.js';
import { type Folder, localFolder } from './folder.js';
import { HubCache } from './hub-cache.js';
import { HubFolder } from './hub-folder.js';
import { type LoadOptions, loadSchema } from './options.js';
import { isModelId, isUrl, remoteFolder } from './remote.js';

/** A path whose first folder exists is a mistyped path, and is not sent to the hub. */
const isRemote = (source: string): boolean =>
  isUrl(source) || (isModelId(source) && !existsSync(source.split('/')[0]));

function withRemoteFolder<T>(
  source: string,
  options: LoadOptions,
  disk: Disk,
  use: (folder: Folder) => Promise<T>,
): Promise<T> {
  const endpoint = options.endpoint ?? (process.env.HF_ENDPOINT || undefined);
  if (endpoint !== undefined && !URL.canParse(endpoint))
    throw new InputError(`HF_ENDPOINT is ${JSON.stringify(endpoint)}, which is not a URL.`);
  return withNetwork(async (network) => {
    let cache: HubCache | undefined;
    const repo = (id: string): HubCache => {
      cache = new HubCache(disk, id);
      return cache;
    };
    const folder = remoteFolder(source, { ...options, endpoint }, { urls: diskCache(disk), repo }, network);
    try {
      const result = await use(folder);
      await cache?.saveRef();
      return result;
    } catch (error) {
      if (error instanceof InputError && folder instanceof HubFolder && folder.cacheAlone) {
        const reason = network.offline ? 'HF_HUB_OFFLINE is set' : 'The hub could not be asked';
        throw new InputError(`${error.message} ${reason}, so the cache may hold only part of the model.`);
      }
      throw error;
    }
  });
}

/** Opens a folder on disk, a URL or a model id for the length of `use`. */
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
    const kind = statSync(source, { throwIfNoEntry: false });
    if (!kind?.isDirectory())
      throw new InputError(kind ? `${source} is a file, not a model's folder.` : `${source} does not exist.`);
    const read = (path: string): FileSource | undefined =>
      existsSync(join(source, path)) ? open(join(source, path)) : undefined;
    return await use(localFolder(source.replace(/\/$/, ''), read, options), options);
  } finally {
    for (const file of opened) file.close();
  }
}

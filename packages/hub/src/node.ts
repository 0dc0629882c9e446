import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError, parseOptions } from '@langevin/config';
import { FileSource } from '@langevin/models/node';
import { diskCache } from './disk-cache.js';
import { type Folder, localFolder } from './folder.js';
import { isModelId, isUrl, type LoadOptions, loadSchema, remoteFolder } from './remote.js';

/** A path whose first folder exists is a mistyped path, and is not sent to the hub. */
const isRemote = (source: string): boolean =>
  isUrl(source) || (isModelId(source) && !existsSync(source.split('/')[0]));

/** Opens a folder on disk, a URL or a model id for the length of `use`. */
export async function withFolder<T>(
  source: string,
  options: LoadOptions,
  use: (folder: Folder, options: LoadOptions) => Promise<T>,
): Promise<T> {
  const { endpoint = process.env.HF_ENDPOINT || undefined } = parseOptions(loadSchema, options);
  const opened: FileSource[] = [];
  const open = (path: string): FileSource => opened[opened.push(new FileSource(path)) - 1];
  try {
    if (isRemote(source))
      return await use(
        remoteFolder(source, { ...options, endpoint }, diskCache(open), process.env.HF_TOKEN),
        options,
      );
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

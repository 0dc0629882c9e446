import { parseOptions } from '@langevin/config';
import { browserCaches } from './browser-cache.js';
import { type Folder, localFolder } from './folder.js';
import { type LoadOptions, loadSchema } from './options.js';
import { remoteFolder } from './remote.js';

export { type Folder, type Json, readJson } from './folder.js';
export type { DownloadProgress, LoadOptions } from './options.js';
export { readTensors, readWeightFile } from './tensors.js';

/** A URL, a model id, or files by their paths. For a folder on disk, use the `/node` export. */
export type Source = string | ReadonlyMap<string, Uint8Array>;

export async function openFolder(source: Source, options: LoadOptions): Promise<Folder> {
  parseOptions(loadSchema, options);
  return typeof source === 'string'
    ? remoteFolder(source, options, await browserCaches(), { fetch, seesHeaders: false })
    : localFolder('The folder', (path) => source.get(path), options);
}

import { parseOptions } from '@langevin/config';
import { browserCaches } from './browser-cache.js';
import { type Folder, localFolder } from './folder.js';
import { type LoadOptions, loadSchema } from './options.js';
import { remoteFolder } from './remote.js';
import { useRemote } from './stand-in.js';

export { type Folder, type Json, readJson, readText } from './folder.js';
export { isLabelTable, reorder, torchShape } from './layout.js';
export type { DownloadProgress, LoadOptions } from './options.js';
export { asFloat16, rowsOf, type StoredValues } from './stored-values.js';
export { readTensors, readWeightFile } from './tensors.js';
export { frozenFrom, listed, WeightFiles } from './weight-files.js';

/** A URL, a model id, or files by their paths. For a folder on disk, use the `/node` export. */
export type Source = string | ReadonlyMap<string, Uint8Array>;

/** Opens a source for the length of `use`. If that fails on a download, it runs again on what the cache has. */
export async function withFolder<T>(
  source: Source,
  options: LoadOptions,
  use: (folder: Folder) => Promise<T>,
): Promise<T> {
  parseOptions(loadSchema, options);
  if (typeof source !== 'string') return use(localFolder('The folder', (path) => source.get(path), options));
  return useRemote(remoteFolder(source, options, await browserCaches(), { fetch, seesHeaders: false }), use);
}

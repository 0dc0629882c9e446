import { parseOptions } from '@langevin/config';
import { browserCaches } from './caches/browser-cache.js';
import { withCacheFallback } from './download/cache-fallback.js';
import { remoteFolder, splitRemoteFile } from './download/remote.js';
import { type Folder, localFolder } from './folder.js';
import { fileIn, type ModelFile } from './model-file.js';
import { type LoadOptions, loadSchema } from './options.js';

export { type Folder, type Json, readJson, readText } from './folder.js';
export { hasFileName, type ModelFile } from './model-file.js';
export type { DownloadProgress, LoadOptions } from './options.js';
export { isLabelTable, reorder, torchShape } from './weights/layout.js';
export { readModelFile, readWeightFile } from './weights/read-tensors.js';
export { type PlacedTensor, withScales } from './weights/scales.js';
export { listed, WeightFiles } from './weights/weight-files.js';

/** A URL, a model id, or files by their paths. For a folder on disk, use the `/node` export. */
export type Source = string | ReadonlyMap<string, Uint8Array>;

/** Opens a source for the length of `use`. If that fails on a download, it runs again on what the cache has. */
export async function withFolder<T>(
  source: Source,
  options: LoadOptions,
  use: (folder: Folder) => Promise<T>,
): Promise<T> {
  parseOptions(loadSchema, options);
  if (typeof source !== 'string') {
    const namesIn = (prefix: string): string[] =>
      [...source.keys()]
        .filter((path) => path.startsWith(prefix) && !path.includes('/', prefix.length))
        .map((path) => path.slice(prefix.length));
    return use(localFolder('The folder', (path) => source.get(path), namesIn, options));
  }
  return withCacheFallback(
    remoteFolder(source, options, await browserCaches(), { fetch, seesHeaders: false }),
    use,
  );
}

/** Opens one file for the length of `use`: its bytes, a URL or `owner/repo/path`. */
export async function withFile<T>(
  source: string | Uint8Array | ArrayBuffer,
  options: LoadOptions,
  use: (file: ModelFile) => Promise<T>,
): Promise<T> {
  if (typeof source !== 'string') {
    const bytes = ArrayBuffer.isView(source) ? source : new Uint8Array(source);
    return withFolder(new Map(), options, () => use({ name: 'The file', source: bytes }));
  }
  const { folder, path, revision } = splitRemoteFile(source, options);
  return withFolder(folder, { ...options, revision }, async (opened) => use(await fileIn(opened, path)));
}

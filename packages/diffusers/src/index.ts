import { parseOptions } from '@langevin/config';
import type { Autoencoder, DiffusionModel } from '@langevin/models';
import { browserCache } from './browser-cache.js';
import { type Folder, localFolder } from './folder.js';
import { importAutoencoder, importModel } from './import.js';
import { type LoadOptions, loadSchema, remoteFolder } from './remote.js';

export { type ExportOptions, toDiffusers } from './export.js';
export type { DownloadProgress, LoadOptions } from './remote.js';

/** A URL, a model id, or files by their paths. For a folder on disk, use `@langevin/diffusers/node`. */
export type Source = string | ReadonlyMap<string, Uint8Array>;

async function folderOf(source: Source, options: LoadOptions): Promise<Folder> {
  parseOptions(loadSchema, options);
  return typeof source === 'string'
    ? remoteFolder(source, options, await browserCache())
    : localFolder('The folder', (path) => source.get(path), options);
}

/** The model of a UNet2DModel pipeline or of a DiTPipeline. */
export async function loadDiffusers(source: Source, options: LoadOptions = {}): Promise<DiffusionModel> {
  return importModel(await folderOf(source, options), options);
}

/** An AutoencoderKL, alone or in a pipeline. */
export async function loadAutoencoder(source: Source, options: LoadOptions = {}): Promise<Autoencoder> {
  return importAutoencoder(await folderOf(source, options), options);
}

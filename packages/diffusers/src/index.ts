import { InputError, parseOptions } from '@langevin/config';
import type { Autoencoder, DiffusionModel } from '@langevin/models';
import { browserCache } from './browser-cache.js';
import { type Folder, localFolder } from './folder.js';
import { importAutoencoder, importModel } from './import.js';
import { attachLora, type LoadLoraOptions } from './lora.js';
import { readLoraFile } from './lora-file.js';
import { type LoadOptions, loadSchema, remoteFolder } from './remote.js';

export { type ExportOptions, toDiffusers } from './export.js';
export { type LoadLoraOptions, toLora } from './lora.js';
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

/** Freezes the network and puts the adapters of a LoRA file on it. Earlier adapters are merged first. */
export function loadLora(
  model: DiffusionModel,
  bytes: Uint8Array | ArrayBuffer,
  options: LoadLoraOptions = {},
): void {
  if (typeof bytes?.byteLength !== 'number')
    throw new InputError(
      'Expected the bytes of a LoRA file. For a path, use loadLoraFile from @langevin/diffusers/node.',
    );
  const name = 'The LoRA file';
  attachLora(
    model,
    readLoraFile(ArrayBuffer.isView(bytes) ? bytes : new Uint8Array(bytes), name),
    name,
    options,
  );
}

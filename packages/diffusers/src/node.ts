import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expectOptions, InputError, parseOptions } from '@langevin/config';
import type { Autoencoder, DiffusionModel } from '@langevin/models';
import { FileSource } from '@langevin/models/node';
import { type Dinov2, importDinov2 } from './dinov2.js';
import { diskCache } from './disk-cache.js';
import { type ExportOptions, toDiffusers } from './export.js';
import { type Folder, localFolder } from './folder.js';
import { importAutoencoder, importModel } from './import.js';
import { attachLora, type LoadLoraOptions } from './lora.js';
import { readLoraFile } from './lora-file.js';
import { isModelId, isUrl, type LoadOptions, loadSchema, remoteFolder } from './remote.js';
import { writeFolder } from './write-folder.js';

export type { Dinov2 } from './dinov2.js';

/** A path whose first folder exists is a mistyped path, and is not sent to the hub. */
const isRemote = (source: string): boolean =>
  isUrl(source) || (isModelId(source) && !existsSync(source.split('/')[0]));

async function withFolder<T>(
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
      throw new InputError(
        kind ? `${source} is a file, not a diffusers folder.` : `${source} does not exist.`,
      );
    const read = (path: string): FileSource | undefined =>
      existsSync(join(source, path)) ? open(join(source, path)) : undefined;
    return await use(localFolder(source.replace(/\/$/, ''), read, options), options);
  } finally {
    for (const file of opened) file.close();
  }
}

/** The model of a UNet2DModel pipeline or of a DiTPipeline, from a folder, a URL or a model id. */
export function loadDiffusers(source: string, options: LoadOptions = {}): Promise<DiffusionModel> {
  return withFolder(source, options, importModel);
}

/** An AutoencoderKL, alone or in a pipeline, from a folder, a URL or a model id. */
export function loadAutoencoder(source: string, options: LoadOptions = {}): Promise<Autoencoder> {
  return withFolder(source, options, importAutoencoder);
}

/** Features for `evaluate`, from a folder, a URL or a model id. */
export function loadDinov2(
  source = 'facebook/dinov2-small',
  options: Omit<LoadOptions, 'variant' | 'frozen'> = {},
): Promise<Dinov2> {
  expectOptions('loadDinov2', options, ['revision', 'endpoint', 'token', 'signal', 'onProgress']);
  return withFolder(source, options, importDinov2);
}

/** Writes a folder that diffusers loads. Without `overwrite`, the folder must be new or empty. With it, other files stay. */
export async function saveDiffusers(
  model: DiffusionModel | Autoencoder,
  folder: string,
  options: ExportOptions & { overwrite?: boolean } = {},
): Promise<void> {
  const { overwrite, ...rest } = options;
  const kind = statSync(folder, { throwIfNoEntry: false });
  if (kind && !kind.isDirectory()) throw new InputError(`${folder} is a file, not a folder.`);
  if (kind && !overwrite && readdirSync(folder).length > 0)
    throw new InputError(`${folder} is not empty. Choose another folder, or ask to overwrite.`);
  await writeFolder(folder, await toDiffusers(model, rest));
}

/** As `loadLora`, from a file. peft's adapter_model.safetensors takes its alpha from the adapter_config.json beside it. */
export async function loadLoraFile(
  model: DiffusionModel,
  path: string,
  options: LoadLoraOptions = {},
): Promise<void> {
  const configPath = join(dirname(path), 'adapter_config.json');
  const hasConfig = basename(path) === 'adapter_model.safetensors' && existsSync(configPath);
  const file = new FileSource(path);
  try {
    const config = hasConfig ? readFileSync(configPath, 'utf8') : undefined;
    attachLora(model, readLoraFile(file, path, config), path, options);
  } finally {
    file.close();
  }
}

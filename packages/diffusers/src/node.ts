import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { expectOptions, InputError } from '@langevin/config';
import type { LoadOptions } from '@langevin/hub';
import { withFolder } from '@langevin/hub/node';
import type { Autoencoder, DiffusionModel } from '@langevin/models';
import { FileSource } from '@langevin/models/node';
import { type Dinov2, importDinov2 } from './dinov2.js';
import { type ExportOptions, toDiffusers } from './export.js';
import { importAutoencoder, importModel } from './import.js';
import { attachLora, type LoadLoraOptions } from './lora.js';
import { readLoraFile } from './lora-file.js';
import { writeFolder } from './write-folder.js';

export type { Dinov2 } from './dinov2.js';

/** The model of a pipeline, such as Stable Diffusion, from a folder, a URL or a model id. */
export function loadDiffusers(source: string, options: LoadOptions = {}): Promise<DiffusionModel> {
  return withFolder(source, options, (folder) =>
    importModel(folder, options, existsSync(source) ? resolve(source) : source),
  );
}

/** An AutoencoderKL or a TAESD, alone or in a pipeline, from a folder, a URL or a model id. */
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
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory())
    throw new InputError(
      `${path} is a folder. Give the LoRA file in it, or for a run the one that \`convert --to lora\` writes.`,
    );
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

import { readdirSync, statSync } from 'node:fs';
import { expectOptions, fields, InputError, parseOptions } from '@langevin/config';
import type { LoadOptions } from '@langevin/hub';
import { isDownload, namesFile, withFile, withFolder } from '@langevin/hub/node';
import type { Autoencoder, DiffusionModel, TextualInversion } from '@langevin/models';
import { expectModel } from '@langevin/models';
import type { ControlNet } from './controlnet/controlnet.js';
import { type LoadControlNetOptions, loadControlNetWith } from './controlnet/load.js';
import { diffusersFiles, type ExportOptions } from './export/to-diffusers.js';
import { writeFolder } from './export/write-folder.js';
import { importAutoencoder, importModel, type LoadDiffusersOptions } from './import.js';
import {
  type LoadLoraOptions,
  type Lora,
  loadLoraFiles,
  loadLoraSchema,
  type SetLorasOptions,
  setLorasWith,
} from './lora/load.js';
import { localConfig } from './lora/local-config.js';
import { type Opener, withLoraFiles } from './lora/sources.js';
import { type Dinov2, importDinov2 } from './networks/dinov2.js';
import { type ModelOpener, withModelFolder } from './sources.js';
import { loadTextualInversionWith, type TextualInversionOptions } from './textual-inversion.js';

export type { Dinov2 } from './networks/dinov2.js';

const MODELS: ModelOpener<string> = { isFile: namesFile, isDownload, withFile, withFolder };

/** The model of a pipeline or of a single file, such as Stable Diffusion, from a path, a URL or a model id. */
export function loadDiffusers(source: string, options: LoadDiffusersOptions = {}): Promise<DiffusionModel> {
  const { safetyChecker: _, ...opening } = options;
  return withModelFolder(MODELS, source, opening, (folder) => importModel(folder, options));
}

/** An AutoencoderKL or a TAESD, alone or in a pipeline, from a folder, a URL or a model id. */
export function loadAutoencoder(source: string, options: LoadOptions = {}): Promise<Autoencoder> {
  return withModelFolder(MODELS, source, options, (folder) => importAutoencoder(folder, options));
}

/** A ControlNet for Stable Diffusion or SDXL, from a diffusers folder or a single file: a path, a URL or a model id. */
export function loadControlNet(source: string, options: LoadControlNetOptions = {}): Promise<ControlNet> {
  return loadControlNetWith(MODELS, source, options);
}

/** Features for `evaluate`, from a folder, a URL or a model id. Pictures are resized to `side`, by default 224. */
export function loadDinov2(
  source = 'facebook/dinov2-small',
  { side, ...options }: Omit<LoadOptions, 'variant' | 'frozen'> & { side?: number } = {},
): Promise<Dinov2> {
  parseOptions(fields.count.min(14).max(1024).optional(), side, 'side');
  expectOptions('loadDinov2', options, ['weights', 'revision', 'endpoint', 'token', 'signal', 'onProgress']);
  return withFolder(source, options, (folder) => importDinov2(folder, { ...options, side }));
}

/** Writes a folder that diffusers loads. Without `overwrite`, the folder must be new or empty. With it, other files stay. */
export async function saveDiffusers(
  model: DiffusionModel | Autoencoder,
  folder: string,
  options: ExportOptions & { overwrite?: boolean } = {},
): Promise<void> {
  expectModel('saveDiffusers', model);
  const { overwrite, ...rest } = options;
  const kind = statSync(folder, { throwIfNoEntry: false });
  if (kind && !kind.isDirectory()) throw new InputError(`${folder} is a file, not a folder.`);
  if (kind && !overwrite && readdirSync(folder).length > 0)
    throw new InputError(`${folder} is not empty. Choose another folder, or ask to overwrite.`);
  await writeFolder(folder, await diffusersFiles(model, rest));
}

const opener: Opener = { namesFile, withFile, withFolder, localConfig };

/** As `setLoras` of the main export, and a source may also be the path of a file or of a folder. */
export function setLoras(
  model: DiffusionModel,
  loras: readonly Lora[],
  options: SetLorasOptions = {},
): Promise<void> {
  return setLorasWith(opener, model, loras, options);
}

/** As `loadLora`, from a file, a folder, a URL or a model id. By default `config` is the adapter_config.json there. */
export async function loadLoraFile(
  model: DiffusionModel,
  path: string,
  options: LoadLoraOptions = {},
): Promise<void> {
  expectModel('loadLoraFile', model);
  if (typeof path !== 'string')
    throw new InputError(
      'Expected the path of a LoRA file. For bytes, use loadLora from @langevin/diffusers.',
    );
  const { scale, config } = parseOptions(loadLoraSchema, options, 'loadLora');
  await withLoraFiles(opener, path, { config }, (files) => loadLoraFiles(model, files, scale));
}

/** For the option `textualInversions`, from a file's path, its URL or `owner/repo/path`. */
export function loadTextualInversion(
  source: string,
  options: TextualInversionOptions = {},
): Promise<TextualInversion> {
  return loadTextualInversionWith(MODELS, source, options);
}

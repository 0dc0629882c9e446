import { InputError, parseOptions } from '@langevin/config';
import { hasFileName, type LoadOptions, type Source, withFile, withFolder } from '@langevin/hub';
import type { Autoencoder, DiffusionModel, TextualInversion } from '@langevin/models';
import { expectModel } from '@langevin/models';
import type { ControlNet } from './controlnet/controlnet.js';
import { type LoadControlNetOptions, loadControlNetWith } from './controlnet/load.js';
import { importAutoencoder, importModel, type LoadDiffusersOptions } from './import.js';
import {
  fileOfBytes,
  isBytes,
  type LoadLoraOptions,
  type Lora,
  loadLoraFiles,
  loadLoraSchema,
  type SetLorasOptions,
  setLorasWith,
} from './lora/load.js';
import { type ModelOpener, withModelFolder } from './sources.js';
import { loadTextualInversionWith, type TextualInversionOptions } from './textual-inversion.js';

export type { DownloadProgress, LoadOptions, Source } from '@langevin/hub';
export type { ControlNet, ControlOptions } from './controlnet/controlnet.js';
export { type ExportOptions, toDiffusers } from './export/to-diffusers.js';
export type { LoadDiffusersOptions } from './import.js';
export { unloadLora } from './lora/attach.js';
export { toLora } from './lora/export.js';
export type { LoadLoraOptions, Lora } from './lora/load.js';

/** A folder's source, or a single file: its bytes, its URL or `owner/repo/path`. */
type ModelSource = Source | Uint8Array | ArrayBuffer;

const MODELS: ModelOpener<ModelSource> = {
  isFile: (source) => (typeof source === 'string' ? hasFileName(source) : isBytes(source)),
  isDownload: (source) => typeof source === 'string',
  withFile: (source, options, use) => withFile(source as string | Uint8Array, options, use),
  withFolder: (source, options, use) => withFolder(source as Source, options, use),
};

/** The model of a pipeline or of a single file, such as Stable Diffusion. */
export async function loadDiffusers(
  source: ModelSource,
  options: LoadDiffusersOptions<ModelSource> = {},
): Promise<DiffusionModel> {
  const { safetyChecker: _, ...opening } = options;
  return withModelFolder(MODELS, source, opening, (folder) => importModel(folder, options));
}

/** An AutoencoderKL or a TAESD, alone or in a pipeline. */
export async function loadAutoencoder(source: ModelSource, options: LoadOptions = {}): Promise<Autoencoder> {
  return withModelFolder(MODELS, source, options, (folder) => importAutoencoder(folder, options));
}

/** A ControlNet for Stable Diffusion or SDXL, from a diffusers folder or a single file. Its weights are frozen. */
export function loadControlNet(
  source: ModelSource,
  options: LoadControlNetOptions = {},
): Promise<ControlNet> {
  return loadControlNetWith(MODELS, source, options);
}

/**
 * Makes these the model's LoRAs for sampling, in place of those of earlier files. Each is the bytes of a file, a URL, a
 * model id or `owner/repo/path`. If one does not fit, the model stays as it was.
 */
export function setLoras(
  model: DiffusionModel,
  loras: readonly Lora[],
  options: SetLorasOptions = {},
): Promise<void> {
  return setLorasWith({ namesFile: hasFileName, withFile, withFolder }, model, loras, options);
}

/**
 * Freezes the model and puts the adapters of a LoRA file on it, in place of those of earlier files. They can train on,
 * and adapters that the model has trained are merged first. A DoRA or a LoHa is put on as by `setLoras`.
 */
export function loadLora(
  model: DiffusionModel,
  bytes: Uint8Array | ArrayBuffer,
  options: LoadLoraOptions = {},
): void {
  expectModel('loadLora', model);
  if (!isBytes(bytes))
    throw new InputError(
      'Expected the bytes of a LoRA file. For a path, use loadLoraFile from @langevin/diffusers/node.',
    );
  const { scale, config } = parseOptions(loadLoraSchema, options, 'loadLora');
  loadLoraFiles(model, [fileOfBytes(bytes, 'The LoRA file', config)], scale);
}

/** For the option `textualInversions`, from a file's bytes, its URL or `owner/repo/path`. */
export function loadTextualInversion(
  source: string | Uint8Array | ArrayBuffer,
  options: TextualInversionOptions = {},
): Promise<TextualInversion> {
  return loadTextualInversionWith(MODELS, source, options);
}

import { expectOptions, InputError, parseOptions } from '@langevin/config';
import { type LoadOptions, type Source, withFile, withFolder } from '@langevin/hub';
import type { Autoencoder, DiffusionModel, TextualInversion } from '@langevin/models';
import { expectModel } from '@langevin/models';
import { importAutoencoder, importModel, type LoadDiffusersOptions } from './import.js';
import { attachLora, type LoadLoraOptions, loadLoraSchema } from './lora/adapters.js';
import { readLoraFile } from './lora/file.js';
import { DOWNLOAD_OPTIONS, readTextualInversion, type TextualInversionOptions } from './textual-inversion.js';

export type { DownloadProgress, LoadOptions, Source } from '@langevin/hub';
export { type ExportOptions, toDiffusers } from './export/to-diffusers.js';
export type { LoadDiffusersOptions } from './import.js';
export { type LoadLoraOptions, toLora, unloadLora } from './lora/adapters.js';

/** The model of a pipeline, such as Stable Diffusion. */
export async function loadDiffusers(
  source: Source,
  options: LoadDiffusersOptions = {},
): Promise<DiffusionModel> {
  const { safetyChecker: _, ...opening } = options;
  return withFolder(source, opening, (folder) => importModel(folder, options));
}

/** An AutoencoderKL or a TAESD, alone or in a pipeline. */
export async function loadAutoencoder(source: Source, options: LoadOptions = {}): Promise<Autoencoder> {
  return withFolder(source, options, (folder) => importAutoencoder(folder, options));
}

/**
 * Freezes the model and puts the adapters of a LoRA file on it, in place of those of an earlier file. Adapters that the
 * model has trained are merged first.
 */
export function loadLora(
  model: DiffusionModel,
  bytes: Uint8Array | ArrayBuffer,
  options: LoadLoraOptions = {},
): void {
  expectModel('loadLora', model);
  if (typeof bytes?.byteLength !== 'number')
    throw new InputError(
      'Expected the bytes of a LoRA file. For a path, use loadLoraFile from @langevin/diffusers/node.',
    );
  const { scale, config } = parseOptions(loadLoraSchema, options, 'loadLora');
  const name = 'The LoRA file';
  const stored = readLoraFile(ArrayBuffer.isView(bytes) ? bytes : new Uint8Array(bytes), name, config);
  attachLora(model, stored, name, scale);
}

/** For the option `textualInversions`, from a file's bytes, its URL or `owner/repo/path`. */
export async function loadTextualInversion(
  source: string | Uint8Array | ArrayBuffer,
  { word, ...options }: TextualInversionOptions = {},
): Promise<TextualInversion> {
  expectOptions('loadTextualInversion', options, [...DOWNLOAD_OPTIONS, 'word']);
  return withFile(source, options, async (file) => readTextualInversion(file, word));
}

import { InputError } from '@langevin/config';
import { type LoadOptions, openFolder, type Source } from '@langevin/hub';
import type { Autoencoder, DiffusionModel } from '@langevin/models';
import { importAutoencoder, importModel } from './import.js';
import { attachLora, type LoadLoraOptions } from './lora.js';
import { readLoraFile } from './lora-file.js';

export type { DownloadProgress, LoadOptions, Source } from '@langevin/hub';
export { type ExportOptions, toDiffusers } from './export.js';
export { type LoadLoraOptions, toLora } from './lora.js';

/** The model of a pipeline, such as Stable Diffusion. */
export async function loadDiffusers(source: Source, options: LoadOptions = {}): Promise<DiffusionModel> {
  return importModel(await openFolder(source, options), options);
}

/** An AutoencoderKL or a TAESD, alone or in a pipeline. */
export async function loadAutoencoder(source: Source, options: LoadOptions = {}): Promise<Autoencoder> {
  return importAutoencoder(await openFolder(source, options), options);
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

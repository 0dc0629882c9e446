import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '@langevin/config';
import type { LoadOptions } from '@langevin/diffusers';
import type { DiffusionModel, LoadModelOptions } from '@langevin/models';
import { CHECKPOINT_FILE, loadModelFile } from '@langevin/models/node';
import { interruptible } from './interruption.js';
import { announce, withProgress } from './progress.js';

function isDiffusers(source: string): boolean {
  const kind = statSync(source, { throwIfNoEntry: false });
  if (!kind) return !/\.safetensors$/i.test(source);
  const has = (name: string): boolean => existsSync(join(source, name));
  return (
    kind.isDirectory() &&
    !has(CHECKPOINT_FILE) &&
    ['model_index.json', 'config.json', 'unet', 'transformer'].some(has)
  );
}

/** Smaller files are there before a bar would be seen. */
const BYTES_FOR_A_BAR = 2 ** 16;

/** Runs `load` with a bar for each file, and stops it at a signal. */
export function downloading<T>(
  load: (options: Pick<LoadOptions, 'signal' | 'onProgress'>) => Promise<T>,
): Promise<T> {
  return interruptible((signal) =>
    withProgress('downloading', (show) =>
      load({
        signal,
        onProgress({ file, loaded, total = loaded }) {
          if (total >= BYTES_FOR_A_BAR)
            show({ step: Math.ceil(loaded / 1000), steps: Math.ceil(total / 1000) }, `kB of ${file}`);
        },
      }),
    ),
  );
}

async function loadNetworks(source: string, options: LoadModelOptions): Promise<DiffusionModel> {
  if (/^https?:\/\/[^?#]*\.safetensors([?#]|$)/i.test(source))
    throw new InputError(
      'The URL is that of one file, but only a diffusers folder is loaded from a URL. Download the file, and give its path.',
    );
  if (!isDiffusers(source)) {
    const model = await loadModelFile(source, options);
    if (model.config.type === 'ldm' && !model.measurements.latentScaleFactor)
      announce(`Warning: ${source} is still training its autoencoder. Its diffusion model is untrained.`);
    return model;
  }
  const { loadDiffusers } = await import('@langevin/diffusers/node');
  return downloading((watching) => loadDiffusers(source, { ...options, ...watching }));
}

/**
 * A run folder, a checkpoint file, or a diffusers folder, URL or model id, with its text encoder.
 * `textEncoder` says where that is now, or as `false` that it is not needed.
 */
export async function loadModel(
  source: string,
  { textEncoder, ...options }: LoadModelOptions & { textEncoder?: string | false } = {},
): Promise<DiffusionModel> {
  const model = await loadNetworks(source, options);
  if (textEncoder && !model.config.textEncoder)
    throw new InputError('--text-encoder has no effect: the model was trained without one.');
  if (textEncoder || (textEncoder !== false && model.config.textEncoder && !model.textEncoder)) {
    const { loadTextEncoderFor } = await import('@langevin/text/node');
    await downloading((watching) => loadTextEncoderFor(model, { source: textEncoder, ...watching }));
  }
  return model;
}

// Models and their text encoders, from the disk or the hub.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { InputError, parseOptions, textEncoderSchema } from '@langevin/config';
import type { LoadOptions } from '@langevin/diffusers';
import { readSafetensors } from '@langevin/files';
import { FileSource } from '@langevin/files/node';
import type { DiffusionModel, LoadModelOptions, TextEncoder } from '@langevin/models';
import { CHECKPOINT_FILE, loadModelFile } from '@langevin/models/node';
import { holdsDiffusers, isFolder } from '../outputs/paths.js';
import { interruptible } from '../terminal/interruption.js';
import { announce, withProgress } from '../terminal/progress.js';

/** Smaller files are there before a bar would be seen. */
const BYTES_FOR_A_BAR = 2 ** 16;

/** Runs `load` with a bar for each file, and stops it at a signal. */
export function downloading<T>(
  load: (options: Pick<LoadOptions, 'signal' | 'onProgress'>) => Promise<T>,
): Promise<T> {
  return interruptible((signal) =>
    withProgress('downloading', (show) => {
      const onProgress: LoadOptions['onProgress'] = ({ file, loaded, total = loaded }) => {
        if (total >= BYTES_FOR_A_BAR)
          show({ step: Math.ceil(loaded / 1000), steps: Math.ceil(total / 1000) }, `kB of ${file}`);
      };
      return load({ signal, onProgress });
    }),
  );
}

/** A safetensors file that is damaged counts as a checkpoint, whose reader says what is wrong with it. */
export function isSingleFile(path: string): boolean {
  if (/\.(gguf|ckpt)$/i.test(path)) return true;
  const file = new FileSource(path);
  try {
    return readSafetensors(file).metadata.format !== 'langevin';
  } catch {
    return String.fromCharCode(...file.subarray(0, Math.min(file.length, 4))) === 'GGUF';
  } finally {
    file.close();
  }
}

function isImported(source: string): boolean {
  if (!existsSync(source)) return true;
  if (!isFolder(source)) return isSingleFile(source);
  const has = (name: string): boolean => existsSync(join(source, name));
  return !has(CHECKPOINT_FILE) && (has('config.json') || holdsDiffusers(source));
}

type ModelOptions = LoadModelOptions & { base?: string };

async function loadNetworks(source: string, { base, ...options }: ModelOptions): Promise<DiffusionModel> {
  if (isImported(source)) {
    const { loadDiffusers } = await import('@langevin/diffusers/node');
    return downloading((watching) => loadDiffusers(source, { ...options, base, ...watching }));
  }
  if (base !== undefined)
    throw new InputError(`--base has no effect on ${source}, since a Langevin checkpoint has all its parts.`);
  const model = await loadModelFile(source, options);
  if (model.latentSpace?.isTrained === false)
    announce(`Warning: ${source} is still training its autoencoder. Its diffusion model is untrained.`);
  return model;
}

/** Gives a model its text encoder, if it lacks that or if `source` says where that is now. */
export async function findTextEncoder(model: DiffusionModel, source: string | undefined): Promise<void> {
  if (source && !model.takesPrompts)
    throw new InputError(
      '--text-encoder has no effect: the model was trained without one, and cannot gain one.',
    );
  if (!source && (!model.takesPrompts || model.textEncoder)) return;
  const { loadTextEncoderFor } = await import('@langevin/text/node');
  await downloading((watching) => loadTextEncoderFor(model, { source, ...watching }));
}

/**
 * A run folder, a checkpoint, or a single file or diffusers folder by its path, URL or id, with its text encoder.
 * `textEncoder` says where that is now, or as `false` that it is not needed.
 */
export async function loadModel(
  source: string,
  { textEncoder, ...options }: ModelOptions & { textEncoder?: string | false } = {},
): Promise<DiffusionModel> {
  const model = await loadNetworks(source, options);
  if (textEncoder !== false) await findTextEncoder(model, textEncoder);
  return model;
}

/** The encoder of a model that is yet to be made. A config has `named` one if it is the plan of an earlier run. */
export async function newTextEncoder(
  flag: string | undefined,
  named: unknown,
): Promise<TextEncoder | undefined> {
  if (typeof named === 'string')
    throw new InputError('model.textEncoder is what a run records. Name the encoder with --text-encoder.');
  const textEncoder = parseOptions(textEncoderSchema.optional(), named, 'model.textEncoder');
  const source = flag ?? textEncoder?.name;
  if (source === undefined) return undefined;
  const { loadTextEncoder } = await import('@langevin/text/node');
  const place = flag === undefined && { revision: textEncoder?.revision, subfolder: textEncoder?.subfolder };
  return downloading((watching) => loadTextEncoder(source, { ...place, ...watching }));
}

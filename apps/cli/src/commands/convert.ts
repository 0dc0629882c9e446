import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type DDIMConfig, InputError } from '@langevin/config';
import { toLora } from '@langevin/diffusers';
import { saveDiffusers } from '@langevin/diffusers/node';
import type { DiffusionModel } from '@langevin/models';
import { CHECKPOINT_FILE, saveModelFile, withCheckpoint, writeFileAtomically } from '@langevin/models/node';
import type { StorageType } from '@langevin/models/safetensors';
import * as z from 'zod';
import { startEngine } from '../engine.js';
import { isSameFile } from '../inputs.js';
import { loadModel } from '../load-model.js';
import { say } from '../progress.js';
import { lockFolder } from '../train/lock.js';

interface ConvertFlags {
  to: 'diffusers' | 'langevin' | 'lora';
  out: string;
  dtype?: StorageType;
  overwrite?: boolean;
  plugin?: string[];
  textEncoder?: string;
  safetyChecker?: boolean;
}

function samplesOtherwise({ config, defaultSampler }: DiffusionModel): boolean {
  const { eta = 0, spacing = 'uniform' } = config as Partial<DDIMConfig>;
  const expected = config.learnSigma && config.type !== 'dit' ? ['ddpm'] : ['ddpm', 'ddim', 'euler'];
  return (
    !config.diffusersScheduler && (eta !== 0 || spacing !== 'uniform' || !expected.includes(defaultSampler))
  );
}

const isFolder = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;

const checkpointAt = (path: string): string => (isFolder(path) ? join(path, CHECKPOINT_FILE) : path);

/** Whether `path`, which need not exist, is `folder` or lies in it. */
function liesIn(path: string, folder: string): boolean {
  const at = existsSync(path) ? realpathSync(path) : resolve(path);
  return isSameFile(at, folder) || (at !== dirname(at) && liesIn(dirname(at), folder));
}

const PARTS = [
  'unet',
  'transformer',
  'vae',
  'vqvae',
  'scheduler',
  'text_encoder',
  'tokenizer',
  'safety_checker',
];
/** Beside a config.json, files of these names are loaded as its weights. */
const LOADED_NAMES = /^(checkpoint|(diffusion_pytorch_)?model(\.\w+)?)\.safetensors$/;

/** Whatever --overwrite says, the output must leave what is read from `source` as it is. */
function expectInputKept(path: string, source: string | undefined): void {
  if (source === undefined || !existsSync(source)) return;
  const checkpoint = checkpointAt(source);
  if (isSameFile(path, checkpoint) && withCheckpoint(path, (file) => file.record('training', z.unknown())))
    throw new InputError(
      `${path} is the run that is being converted, which could then not resume. Choose another --out.`,
    );
  const isRead = existsSync(checkpoint)
    ? isSameFile(path, checkpoint)
    : isSameFile(path, source) ||
      PARTS.some(
        (part) => liesIn(dirname(path), join(source, part)) || isSameFile(path, join(source, part)),
      ) ||
      (isSameFile(dirname(path), source) &&
        existsSync(join(source, 'config.json')) &&
        LOADED_NAMES.test(basename(path)));
  if (isRead)
    throw new InputError(`${path} would replace or hide the input ${source}. Choose another --out.`);
}

/** Where the output goes, once it is known to harm nothing there. */
function outputPath({ to, out, overwrite }: ConvertFlags, sources: readonly (string | undefined)[]): string {
  const isFile = /\.safetensors$/i.test(out);
  if (to === 'lora' && !isFile) throw new InputError(`A LoRA file is x.safetensors, but --out is ${out}.`);
  const path = to === 'diffusers' || isFile ? out : join(out, CHECKPOINT_FILE);
  if (to === 'lora' && basename(path) === CHECKPOINT_FILE)
    throw new InputError(
      `${out} is the place of a checkpoint, which adapters cannot stand in for. Choose another --out.`,
    );
  for (const source of sources) expectInputKept(path, source);
  if (to === 'diffusers') {
    if (!existsSync(join(path, CHECKPOINT_FILE))) return path;
    throw new InputError(
      `${path} holds a ${CHECKPOINT_FILE}, which would hide the export. Choose another --out.`,
    );
  }
  if (
    basename(path) === CHECKPOINT_FILE &&
    !existsSync(path) &&
    ['model_index.json', 'unet', 'transformer'].some((name) => existsSync(join(dirname(path), name)))
  )
    throw new InputError(`${path} would hide the diffusers model in ${dirname(path)}. Choose another --out.`);
  if (isFolder(path)) throw new InputError(`${path} is a folder, not a file. Choose another --out.`);
  if (existsSync(path) && !overwrite)
    throw new InputError(`${path} already exists. Add --overwrite to replace it, or choose another --out.`);
  return path;
}

/** Such an encoder is only named in the output, so it need not be fetched. */
function namesHubEncoder(modelPath: string): boolean {
  const checkpoint = checkpointAt(modelPath);
  const schema = z.object({ textEncoder: z.object({ revision: z.string().optional() }).optional() });
  return (
    existsSync(checkpoint) &&
    withCheckpoint(checkpoint, (file) => file.record('model', schema)).textEncoder?.revision !== undefined
  );
}

async function write(
  model: DiffusionModel,
  path: string,
  { to, dtype, overwrite }: ConvertFlags,
): Promise<void> {
  if (to === 'diffusers') return saveDiffusers(model, path, { dtype, overwrite });
  if (to === 'lora') return writeFileAtomically(path, await toLora(model, { dtype }));
  // A run may be in the folder.
  const isRunFile = [CHECKPOINT_FILE, 'earlier.safetensors'].includes(basename(path));
  const unlock = isRunFile && isFolder(dirname(path)) ? await lockFolder(dirname(path)) : undefined;
  await saveModelFile(model, path, { samplingOnly: true, dtype }).finally(unlock);
}

export async function convert(modelPath: string, flags: ConvertFlags): Promise<void> {
  const { to, plugin, textEncoder, safetyChecker } = flags;
  if (to !== 'langevin' && textEncoder !== undefined)
    throw new InputError('--text-encoder has an effect only with --to langevin.');
  const path = outputPath(flags, [modelPath, textEncoder]);
  await startEngine({ backend: 'wasm', plugin });
  const model = await loadModel(modelPath, {
    // A checkpoint says which weights are frozen, so for one they stay as they are.
    frozen: to !== 'langevin',
    textEncoder: textEncoder ?? (to === 'langevin' && !namesHubEncoder(modelPath) ? undefined : false),
    safetyChecker,
  });
  expectInputKept(path, model.textEncoder?.config.name);
  await write(model, path, flags);
  if (to === 'diffusers' && samplesOtherwise(model))
    say(
      `The export samples with plain DDIM or DDPM, as its scheduler_config.json says. For the same images from the original, give that --sampler and --spacing uniform.`,
    );
  say(`Wrote ${path}`);
}

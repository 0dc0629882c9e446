import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '@langevin/config';
import { toLora } from '@langevin/diffusers';
import { saveDiffusers } from '@langevin/diffusers/node';
import { writeFileAtomically } from '@langevin/files/node';
import type { DiffusionModel } from '@langevin/models';
import { CHECKPOINT_FILE, saveModelFile, withCheckpoint } from '@langevin/models/node';
import * as z from 'zod';
import { startEngine } from '../devices/engine.js';
import type { Flags } from '../flags/table.js';
import { isTensorFile } from '../inputs/images.js';
import { findTextEncoder, isSingleFile, loadModel } from '../inputs/model.js';
import { refuseOut } from '../outputs/guard.js';
import { holdsDiffusers, isFolder, isSameFile, namesIn } from '../outputs/paths.js';
import { lockFolder } from '../run/folder.js';
import { say } from '../terminal/progress.js';

/** The folders in which a diffusers model keeps its parts. */
const PARTS = /^(unet|transformer|vae|vqvae|scheduler|text_encoder|tokenizer|safety_checker)$/;
/** Beside a config.json, files of these names are loaded as its weights. */
const LOADED_NAMES = /^(checkpoint|(diffusion_pytorch_)?model(\.\w+)?)\.safetensors$/;

function samplesOtherwise({ config, defaultSampler }: DiffusionModel): boolean {
  const { eta = 0, spacing = 'uniform' } = config;
  const expected = config.learnSigma && config.type !== 'dit' ? ['ddpm'] : ['ddpm', 'ddim', 'euler'];
  return (
    !config.sampling?.rules && (eta !== 0 || spacing !== 'uniform' || !expected.includes(defaultSampler))
  );
}

const checkpointAt = (path: string): string => (isFolder(path) ? join(path, CHECKPOINT_FILE) : path);

/** Whether `path`, which need not exist, is `folder` or lies in it. */
function liesIn(path: string, folder: string): boolean {
  const at = existsSync(path) ? realpathSync(path) : resolve(path);
  return isSameFile(at, folder) || (at !== dirname(at) && liesIn(dirname(at), folder));
}

function isPartOfDiffusers(path: string, source: string): boolean {
  const isWeights =
    isSameFile(dirname(path), source) &&
    existsSync(join(source, 'config.json')) &&
    LOADED_NAMES.test(basename(path));
  const parts = namesIn(source)
    .filter((name) => PARTS.test(name))
    .map((name) => join(source, name));
  return (
    isSameFile(path, source) ||
    isWeights ||
    parts.some((part) => isSameFile(path, part) || liesIn(dirname(path), part))
  );
}

/** Whatever --overwrite says, the output must leave what is read from `source` as it is. */
function expectInputKept(path: string, source: string | undefined): void {
  if (source === undefined || !existsSync(source)) return;
  const checkpoint = checkpointAt(source);
  if (
    isSameFile(path, checkpoint) &&
    !isSingleFile(path) &&
    withCheckpoint(path, (file) => file.record('training', z.unknown()))
  )
    refuseOut(`${path} is the run that is being converted, which could then not resume`);
  if (existsSync(checkpoint) ? isSameFile(path, checkpoint) : isPartOfDiffusers(path, source))
    refuseOut(`${path} would replace or hide the input ${source}`);
}

/** Where the output goes, once it is known to harm nothing there. */
function outputPath({ to, out, overwrite, model, base, textEncoder }: Flags<'convert'>): string {
  if (to === 'lora' && !isTensorFile(out))
    throw new InputError(`A LoRA file is x.safetensors, but --out is ${out}.`);
  const path = to === 'diffusers' || isTensorFile(out) ? out : join(out, CHECKPOINT_FILE);
  const isCheckpoint = basename(path) === CHECKPOINT_FILE;
  if (to === 'lora' && isCheckpoint)
    refuseOut(`${out} is the place of a checkpoint, which adapters cannot stand in for`);
  for (const source of [model, base, textEncoder]) expectInputKept(path, source);
  if (to === 'diffusers' && existsSync(join(path, CHECKPOINT_FILE)))
    refuseOut(`${path} holds a ${CHECKPOINT_FILE}, which would hide the export`);
  if (to === 'diffusers') return path;
  if (isCheckpoint && !existsSync(path) && holdsDiffusers(dirname(path)))
    refuseOut(`${path} would hide the diffusers model in ${dirname(path)}`);
  if (isFolder(path)) refuseOut(`${path} is a folder, not a file`);
  if (!existsSync(path) || overwrite) return path;
  throw new InputError(`${path} already exists. Add --overwrite to replace it, or choose another --out.`);
}

async function write(
  model: DiffusionModel,
  path: string,
  { to, dtype, overwrite }: Flags<'convert'>,
): Promise<void> {
  if (to === 'diffusers') return saveDiffusers(model, path, { dtype, overwrite });
  if (to === 'lora') return writeFileAtomically(path, await toLora(model, { dtype }));
  // A run may be in the folder.
  const isRunFile = [CHECKPOINT_FILE, 'earlier.safetensors'].includes(basename(path));
  const unlock = isRunFile && isFolder(dirname(path)) ? await lockFolder(dirname(path)) : undefined;
  await saveModelFile(model, path, { samplingOnly: true, dtype }).finally(unlock);
}

export async function convert(flags: Flags<'convert'>): Promise<void> {
  const { to, plugin, textEncoder, safetyChecker, weights } = flags;
  if (to !== 'langevin' && weights !== undefined)
    throw new InputError(
      '--weights has an effect only with --to langevin, since the other formats hold only floats.',
    );
  if (to !== 'langevin' && textEncoder !== undefined)
    throw new InputError('--text-encoder has an effect only with --to langevin.');
  const path = outputPath(flags);
  await startEngine({ backend: 'wasm', plugin });
  // A checkpoint says which weights are frozen, so for one they stay as they are.
  const model = await loadModel(flags.model, {
    frozen: to !== 'langevin' || undefined,
    weights,
    base: flags.base,
    textEncoder: false,
    safetyChecker,
  });
  // An encoder on the hub is only named in the output, so it need not be fetched.
  if (to === 'langevin' && (textEncoder || model.conditions.texts.some(({ config }) => !config.revision)))
    await findTextEncoder(model, textEncoder);
  for (const { encoder } of model.conditions.texts) expectInputKept(path, encoder?.config.name);
  await write(model, path, flags);
  if (to === 'diffusers' && samplesOtherwise(model))
    say(
      `The export samples with plain DDIM or DDPM, as its scheduler_config.json says. For the same images from the original, give that --sampler and --spacing uniform.`,
    );
  say(`Wrote ${path}`);
}

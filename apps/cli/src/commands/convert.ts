import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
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
}

function samplesOtherwise({ config, defaultSampler }: DiffusionModel): boolean {
  const { eta = 0, spacing = 'uniform' } = config as Partial<DDIMConfig>;
  const expected = config.learnSigma && config.type !== 'dit' ? ['ddpm'] : ['ddpm', 'ddim', 'euler'];
  return (
    !config.diffusersScheduler && (eta !== 0 || spacing !== 'uniform' || !expected.includes(defaultSampler))
  );
}

/** A converted model has no training state, so it must not replace the run that it comes from. */
function expectNotOwnRun(path: string, modelPath: string): void {
  if (![modelPath, join(modelPath, CHECKPOINT_FILE)].some((source) => isSameFile(path, source))) return;
  if (withCheckpoint(path, (file) => file.record('training', z.unknown())))
    throw new InputError(
      `${path} is the run that is being converted, which could then not resume. Choose another --out.`,
    );
}

function expectFree(path: string, overwrite: boolean | undefined): void {
  if (existsSync(path) && !overwrite)
    throw new InputError(`${path} already exists. Add --overwrite to replace it, or choose another --out.`);
}

async function convertToLora(
  model: DiffusionModel,
  modelPath: string,
  { out, dtype, overwrite }: Omit<ConvertFlags, 'to'>,
): Promise<void> {
  if (!/\.safetensors$/i.test(out))
    throw new InputError(`A LoRA file is x.safetensors, but --out is ${out}.`);
  if (basename(out) === CHECKPOINT_FILE || isSameFile(out, modelPath))
    throw new InputError(
      `${out} is the place of a checkpoint, which adapters cannot stand in for. Choose another --out.`,
    );
  expectFree(out, overwrite);
  await writeFileAtomically(out, await toLora(model, { dtype }));
  say(`Wrote ${out}`);
}

export async function convert(
  modelPath: string,
  { to, out, dtype, overwrite, plugin }: ConvertFlags,
): Promise<void> {
  await startEngine({ backend: 'wasm', plugin });
  // A checkpoint says which weights are frozen, so for one they stay as they are.
  const model = await loadModel(modelPath, { frozen: to !== 'langevin', textEncoder: false });
  if (to === 'lora') return convertToLora(model, modelPath, { out, dtype, overwrite });
  const path = to === 'diffusers' || /\.safetensors$/i.test(out) ? out : join(out, CHECKPOINT_FILE);
  // A run may be in the folder. An export for diffusers writes none of a run's files.
  const isRunFile = to === 'langevin' && [CHECKPOINT_FILE, 'earlier.safetensors'].includes(basename(path));
  const unlock =
    isRunFile && statSync(dirname(path), { throwIfNoEntry: false })
      ? await lockFolder(dirname(path))
      : undefined;
  try {
    if (to === 'diffusers') await saveDiffusers(model, path, { dtype, overwrite });
    else {
      expectFree(path, overwrite);
      expectNotOwnRun(path, modelPath);
      await saveModelFile(model, path, { samplingOnly: true, dtype });
    }
  } finally {
    unlock?.();
  }
  if (to === 'diffusers' && samplesOtherwise(model))
    say(
      `The export samples with plain DDIM or DDPM, as its scheduler_config.json says. For the same images from the original, give that --sampler and --spacing uniform.`,
    );
  say(`Wrote ${path}`);
}

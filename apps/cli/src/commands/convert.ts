import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { type DDIMConfig, InputError } from '@langevin/config';
import { saveDiffusers } from '@langevin/diffusers/node';
import type { DiffusionModel } from '@langevin/models';
import { CHECKPOINT_FILE, withCheckpoint } from '@langevin/models/internal-node';
import { saveModelFile } from '@langevin/models/node';
import type { StorageType } from '@langevin/models/safetensors';
import * as z from 'zod';
import { isSameFile } from '../inputs.js';
import { say } from '../progress.js';
import { openModel } from '../sampling-flags.js';
import { lockFolder } from '../train/lock.js';

interface ConvertFlags {
  to: 'diffusers' | 'langevin';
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

export async function convert(
  modelPath: string,
  { to, out, dtype, overwrite, plugin }: ConvertFlags,
): Promise<void> {
  const model = await openModel(modelPath, { backend: 'wasm', plugin });
  const path = to === 'diffusers' || /\.safetensors$/i.test(out) ? out : join(out, CHECKPOINT_FILE);
  // A run may be in the folder. An export for diffusers writes none of a run's files.
  const isRunFile = to === 'langevin' && [CHECKPOINT_FILE, 'earlier.safetensors'].includes(basename(path));
  const unlock =
    isRunFile && statSync(dirname(path), { throwIfNoEntry: false })
      ? await lockFolder(dirname(path))
      : undefined;
  try {
    if (to === 'diffusers') await saveDiffusers(model, path, { dtype, overwrite });
    else if (existsSync(path) && !overwrite)
      throw new InputError(`${path} already exists. Add --overwrite to replace it, or choose another --out.`);
    else {
      expectNotOwnRun(path, modelPath);
      await saveModelFile(model, path, { samplingOnly: true, dtype });
    }
  } finally {
    unlock?.();
  }
  if (to === 'diffusers' && samplesOtherwise(model))
    say(
      `The folder's scheduler is plain DDIM or DDPM. To compare, sample the original with that --sampler, on a uniform grid.`,
    );
  say(`Wrote ${path}`);
}

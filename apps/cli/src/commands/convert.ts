import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type DDIMConfig, InputError } from '@langevin/config';
import { saveDiffusers } from '@langevin/diffusers/node';
import type { DiffusionModel } from '@langevin/models';
import { CHECKPOINT_FILE } from '@langevin/models/internal-node';
import { saveModelFile } from '@langevin/models/node';
import type { StorageType } from '@langevin/models/safetensors';
import { say } from '../progress.js';
import { openModel } from '../sampling-flags.js';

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

export async function convert(
  modelPath: string,
  { to, out, dtype, overwrite, plugin }: ConvertFlags,
): Promise<void> {
  const model = await openModel(modelPath, { backend: 'wasm', plugin });
  const path = to === 'diffusers' || /\.safetensors$/i.test(out) ? out : join(out, CHECKPOINT_FILE);
  if (to === 'diffusers') await saveDiffusers(model, path, { dtype, overwrite });
  else if (existsSync(path) && !overwrite)
    throw new InputError(`${path} already exists. Add --overwrite to replace it, or choose another --out.`);
  else await saveModelFile(model, path, { samplingOnly: true, dtype });
  if (to === 'diffusers' && samplesOtherwise(model))
    say(
      `The folder's scheduler is plain DDIM or DDPM. To compare, sample the original with that --sampler, on a uniform grid.`,
    );
  say(`Wrote ${path}`);
}

import type { Parameter } from '@langevin/backbones';
import type { Folder } from '@langevin/hub';
import { WeightFiles } from '@langevin/hub';

export const WEIGHTS = 'diffusion_pytorch_model';

export interface Reading {
  variant?: string | readonly string[];
}

const OLD_ATTENTION_NAMES: Record<string, string> = {
  query: 'to_q',
  key: 'to_k',
  value: 'to_v',
  proj_attn: 'to_out.0',
};

export const withCurrentNames = (name: string): string =>
  name.replace(
    /(?<=\.attentions\.\d+\.)(query|key|value|proj_attn)(?=\.)/,
    (old) => OLD_ATTENTION_NAMES[old],
  );

/** The tensors under `prefix`, which must be exactly `parameters`. */
export async function openNetworkFiles(
  folder: Folder,
  prefix: string,
  parameters: readonly Parameter[],
  options: Reading,
): Promise<WeightFiles> {
  const files = await WeightFiles.open(folder, prefix, {
    ...options,
    stem: WEIGHTS,
    rename: withCurrentNames,
  });
  files.check(parameters);
  return files;
}

// A run's files must not replace what the run reads, nor hide it from the next command.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { InputError } from '@langevin/config';
import type { DataSource } from '../data.js';
import { isReadFrom, isSameFile } from '../inputs.js';
import type { RunFolder } from './run-folder.js';

export interface Inputs {
  /** The model to start from, and its text encoder: paths or model ids. */
  models: readonly (string | undefined)[];
  data: DataSource;
  config?: string;
}

const DIFFUSERS_FILE = /^(model_index\.json$|diffusion_pytorch_model\.)/;
const DATA_FILE = /\.(png|jpe?g|webp|gif|tiff?|bmp|avif|ppm|np[yz]|zip)$/i;

const namesIn = (folder: string, recursive = false): string[] =>
  statSync(folder, { throwIfNoEntry: false })?.isDirectory()
    ? readdirSync(folder, { recursive, encoding: 'utf8' })
    : [];

/** What a first run in the folder would hide: a checkpoint is loaded before any other model, and a run is never data. */
function hiddenBy(folder: RunFolder, { models, data }: Inputs): string | undefined {
  const { root } = folder;
  const model = models.find((each) => each && (isSameFile(root, each) || resolve(each) === resolve(root)));
  if (model) return `the model ${model}`;
  if ([root, join(root, 'unet')].flatMap((each) => namesIn(each)).some((name) => DIFFUSERS_FILE.test(name)))
    return 'the diffusers model that is there';
  const input = [data.path, data.condition].find((each) => each && isReadFrom(root, each));
  // In the data's own folder, only what has the name of a run's pictures is left out.
  const hidden = isSameFile(root, input)
    ? [folder.path('samples'), folder.path('previews')].some(existsSync)
    : input && namesIn(root, true).some((name) => DATA_FILE.test(name));
  return hidden ? `pictures of ${input}` : undefined;
}

/** Refuses a new run in `folder` that would hide or replace one of its inputs. Models among the run's files are kept. */
export function expectInputsSafe(folder: RunFolder, inputs: Inputs): void {
  const hidden = folder.hasModel ? undefined : hiddenBy(folder, inputs);
  if (hidden) throw new InputError(`A run in ${folder.root} would hide ${hidden}. Choose another --out.`);
  const { data, config } = inputs;
  const replaced = [data.path, data.condition, config].find((path) => folder.isOwnFile(path));
  if (replaced)
    throw new InputError(
      `A run in ${folder.root} would replace its input ${replaced}. Move that, or choose another --out.`,
    );
}

import { realpathSync, statSync } from 'node:fs';
import { InputError } from '@langevin/config';
import { type LoadModelOptions, type SaveOptions, saveModel } from './checkpoint/checkpoint.js';
import { expectModel } from './expect-model.js';
import { withCheckpoint, writeFileAtomically } from './files.js';
import type { DiffusionModel } from './model.js';

export {
  CHECKPOINT_FILE,
  FileSource,
  withCheckpoint,
  writeFileAtomically,
  writeFilesAtomically,
} from './files.js';
export { expandHome, shortenHome } from './home.js';

/** The model in a checkpoint file or a run folder. */
export async function loadModelFile(path: string, options: LoadModelOptions = {}): Promise<DiffusionModel> {
  return withCheckpoint(path, (checkpoint) => checkpoint.createModel({}, options));
}

/** As `saveModel`, to a file that is written atomically. A symbolic link stays, and its target is replaced. */
export async function saveModelFile(
  model: DiffusionModel,
  path: string,
  options: SaveOptions = {},
): Promise<void> {
  expectModel('saveModelFile', model);
  const kind = statSync(path, { throwIfNoEntry: false });
  if (kind?.isDirectory())
    throw new InputError(`${path} is a folder. Give the path of a file, such as model.safetensors.`);
  await writeFileAtomically(kind ? realpathSync(path) : path, await saveModel(model, options));
}

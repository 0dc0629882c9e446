import { realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '@langevin/config';
import { FileSource, writeFileAtomically } from '@langevin/files/node';
import { Checkpoint, type LoadModelOptions, type SaveOptions } from './checkpoint/checkpoint.js';
import { expectModel } from './expect-model.js';
import type { DiffusionModel } from './model.js';

export { writeFileAtomically };

/** The name of a run folder's checkpoint. */
export const CHECKPOINT_FILE = 'checkpoint.safetensors';

/** Opens the checkpoint at a file or in a run folder for the length of `use`. */
export function withCheckpoint<T>(path: string, use: (checkpoint: Checkpoint) => T): T {
  const isFolder = statSync(path, { throwIfNoEntry: false })?.isDirectory();
  const file = isFolder ? join(path, CHECKPOINT_FILE) : path;
  if (isFolder && !statSync(file, { throwIfNoEntry: false })) {
    throw new InputError(`${path} is not a run folder: it has no ${CHECKPOINT_FILE}.`);
  }
  const source = new FileSource(file);
  try {
    return use(new Checkpoint(source, file));
  } finally {
    source.close();
  }
}

/** The model in a checkpoint file or a run folder. */
export async function loadModelFile(path: string, options: LoadModelOptions = {}): Promise<DiffusionModel> {
  return withCheckpoint(path, (checkpoint) => checkpoint.createModel({}, options));
}

/** As `saveModel`, to a file that is written atomically and in pieces. A symbolic link stays, and its target is replaced. */
export async function saveModelFile(
  model: DiffusionModel,
  path: string,
  options: SaveOptions = {},
): Promise<void> {
  expectModel('saveModelFile', model);
  const kind = statSync(path, { throwIfNoEntry: false });
  if (kind?.isDirectory())
    throw new InputError(`${path} is a folder. Give the path of a file, such as model.safetensors.`);
  const target = kind ? realpathSync(path) : path;
  await Checkpoint.writeTo((file) => writeFileAtomically(target, file), model, options);
}

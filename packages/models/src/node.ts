import { type LoadModelOptions, type SaveOptions, saveModel } from './checkpoint.js';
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

/** As `saveModel`, to a file that is written atomically. */
export async function saveModelFile(
  model: DiffusionModel,
  path: string,
  options: SaveOptions = {},
): Promise<void> {
  await writeFileAtomically(path, await saveModel(model, options));
}

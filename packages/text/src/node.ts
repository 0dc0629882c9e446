import { type Source, withFolder as withFiles } from '@langevin/hub';
import { withFolder } from '@langevin/hub/node';
import { checkpointFiles, type DiffusionModel, type TextEncoder } from '@langevin/models';
import { load, loadFor, type Opener, type TextEncoderOptions } from './load.js';
import { foldersNear } from './nearby-folders.js';

export type { TextEncoderOptions } from './load.js';

const open: Opener = (source, options, use) =>
  typeof source === 'string' ? withFolder(source, options, use) : withFiles(source, options, use);

/** A frozen T5, BERT, CLIP, Qwen3 or Llama with its tokenizer, from a folder, a URL, a model id or files by their paths. */
export function loadTextEncoder(source: Source, options: TextEncoderOptions = {}): Promise<TextEncoder> {
  return load(open, source, options);
}

/**
 * Gives a model each encoder that its config names, or the same one from beside its checkpoint or from another `source`.
 * The model owns them.
 */
export function loadTextEncoderFor(
  model: DiffusionModel,
  options: TextEncoderOptions & { source?: Source } = {},
): Promise<void> {
  const checkpoint = checkpointFiles.get(model);
  return loadFor(open, model, options, (name) => (checkpoint ? foldersNear(checkpoint, name) : []));
}

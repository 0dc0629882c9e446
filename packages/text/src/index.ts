import { type Source, withFolder } from '@langevin/hub';
import type { DiffusionModel, TextEncoder } from '@langevin/models';
import { load, loadFor, type TextEncoderOptions } from './load.js';

export type { TextEncoderOptions } from './load.js';
export { readTextEncoder } from './read.js';

/** A frozen T5, BERT, CLIP, Qwen3 or Llama with its tokenizer, from a URL, a model id or files by their paths. */
export function loadTextEncoder(source: Source, options: TextEncoderOptions = {}): Promise<TextEncoder> {
  return load(withFolder, source, options);
}

/** Gives a model each encoder that its config names, or the same one from another `source`. The model owns them. */
export function loadTextEncoderFor(
  model: DiffusionModel,
  options: TextEncoderOptions & { source?: Source } = {},
): Promise<void> {
  return loadFor(withFolder, model, options);
}

// One file, such as a whole model or a LoRA, by its path, its URL or `owner/repo/path`.
import { InputError } from '@langevin/config';
import type { ByteSource } from '@langevin/files';
import type { Folder } from './folder.js';

export interface ModelFile {
  /** Stands for the file in errors. */
  readonly name: string;
  /** The source that opens the file again, as a folder's does. */
  readonly location?: string;
  /** For a file of a model id, its commit. */
  readonly revision?: string;
  readonly source: ByteSource;
}

/** Whether a path, URL or id ends as the name of a file of weights does. */
export const hasFileName = (source: string): boolean =>
  /\.(safetensors|sft|gguf|ckpt|pth?|bin)$/i.test(source.replace(/^(https?:[^?#]*).*/i, '$1'));

export async function fileIn(folder: Folder, path: string): Promise<ModelFile> {
  const [source, name] = [await folder.read(path), `${folder.name}/${path}`];
  if (!source) throw new InputError(`${name} does not exist.`);
  return { name, location: `${folder.location}/${path}`, revision: folder.revision, source };
}

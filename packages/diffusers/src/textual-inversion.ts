// The files of textual inversions, as diffusers, AUTOMATIC1111's web UI and kohya's scripts write them.
import { expectOptions, InputError, parseOptions } from '@langevin/config';
import { allFinite, type StoredTensor } from '@langevin/files';
import { type LoadOptions, type ModelFile, readWeightFile } from '@langevin/hub';
import type { TextualInversion } from '@langevin/models';
import * as z from 'zod';
import type { ModelOpener } from './sources.js';

export interface TextualInversionOptions extends Omit<LoadOptions, 'variant' | 'frozen' | 'weights'> {
  /** The word for prompts to use. By default the one that the file records, or else the file's name. */
  word?: string;
}

/** SDXL's two encoders, in their order. */
const PAIR = ['clip_l', 'clip_g'];
/** Keys that are no word, in files that are known by their name. */
const UNNAMED = ['emb_params', '*'];
const MAX_VECTORS = 1024;

/** What the loaders take, besides `word`. */
export const DOWNLOAD_OPTIONS = ['revision', 'endpoint', 'token', 'signal', 'onProgress'];

const wordSchema = z.string().trim().min(1).optional();

function readTextualInversion({ name, location, source }: ModelFile, given?: string): TextualInversion {
  const { tensors } = readWeightFile(source, name);
  const keys = PAIR.every((key) => tensors.has(key)) ? PAIR : [...tensors.keys()];
  const found = keys.map((key) => tensors.get(key) as StoredTensor);
  const isTable = ({ shape }: StoredTensor): boolean =>
    !shape.includes(0) && (shape.length === 1 || (shape.length === 2 && shape[0] <= MAX_VECTORS));
  if ((keys !== PAIR && keys.length !== 1) || !found.every(isTable))
    throw new InputError(
      `${name} is not a textual inversion: it holds ${tensors.size} tensors${keys.length > 0 ? `, such as ${keys[0]}` : ''}.`,
    );
  const stem = location && name.replace(/^.*[\\/]|\.\w+$/g, '');
  const word =
    parseOptions(wordSchema, given, 'word') ?? (keys === PAIR || UNNAMED.includes(keys[0]) ? stem : keys[0]);
  if (!word) throw new InputError(`${name} records no word for its textual inversion. Give one as { word }.`);
  const vectors = found.map((tensor) => {
    const [values, width] = [tensor.read(), tensor.shape[tensor.shape.length - 1]];
    if (!allFinite(values)) throw new InputError(`The textual inversion in ${name} is not all finite.`);
    return Array.from({ length: values.length / width }, (_, row) =>
      values.slice(row * width, (row + 1) * width),
    );
  });
  return { word, vectors };
}

export async function loadTextualInversionWith<Source>(
  { withFile }: ModelOpener<Source>,
  source: Source,
  { word, ...options }: TextualInversionOptions,
): Promise<TextualInversion> {
  expectOptions('loadTextualInversion', options, [...DOWNLOAD_OPTIONS, 'word']);
  return withFile(source, options, async (file) => readTextualInversion(file, word));
}

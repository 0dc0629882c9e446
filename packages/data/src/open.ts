import { readdir, stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { InputError } from '@langevin/config';
import { chooseIdx, isIdxImages, readIdx } from './binary-files.js';
import type { Dataset } from './dataset.js';

/** Opens a folder of IDX files, or one IDX image file. */
export async function openDataset(
  path: string,
  options: { shape?: readonly number[] } = {},
): Promise<Dataset> {
  const kind = await stat(path).catch(() => undefined);
  if (!kind) throw new InputError(`${path} does not exist.`);
  const folder = kind.isDirectory() ? path : dirname(path);
  const names = (await readdir(folder)).filter((name) => !name.startsWith('.')).sort();
  const images = kind.isDirectory() ? chooseIdx(folder, names) : [basename(path)].find(isIdxImages);
  if (!images) throw new InputError(`${path} holds no IDX image file.`);
  return readIdx(folder, names, images, options);
}

import { statSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { basename, dirname, extname, join } from 'node:path';
import { InputError } from '@langevin/config';
import { imageGrid, toPictures } from '@langevin/data';
import { encodePng } from '@langevin/data/node';
import { CHECKPOINT_FILE, FileSource } from '@langevin/models/internal-node';
import { writeFileAtomically } from '@langevin/models/node';
import { readSafetensors } from '@langevin/models/safetensors';
import type { Tensor } from '@tensorflow/tfjs-core';
import { say } from './progress.js';
import { writeTensor } from './tensor-file.js';

export interface Output {
  kind: 'grid' | 'folder' | 'tensor';
  path: string;
}

function holdsCheckpoint(path: string): boolean {
  if (!statSync(path, { throwIfNoEntry: false })) return false;
  const source = new FileSource(path);
  try {
    return readSafetensors(source).metadata.format !== undefined;
  } catch {
    return basename(path) === CHECKPOINT_FILE;
  } finally {
    source.close();
  }
}

/** Reads `--out` and makes its folder, so that a wrong path shows before the work is done. */
export async function prepareOutput(path: string): Promise<Output> {
  const extension = extname(path).toLowerCase();
  const isFolder = /[\\/]$/.test(path) || statSync(path, { throwIfNoEntry: false })?.isDirectory();
  if (!isFolder && extension !== '.png' && extension !== '.safetensors') {
    throw new InputError(
      `--out is "${path}": it must end in .png for a grid, / for a folder of images, or .safetensors.`,
    );
  }
  if (!isFolder && extension === '.safetensors' && holdsCheckpoint(path)) {
    throw new InputError(`--out is "${path}", which holds a model. Choose another name.`);
  }
  await mkdir(isFolder ? path : dirname(path), { recursive: true });
  if (isFolder) return { kind: 'folder', path };
  return { kind: extension === '.png' ? 'grid' : 'tensor', path };
}

export async function writeGrid(path: string, images: Tensor, columns?: number): Promise<void> {
  await writeFileAtomically(path, await encodePng(await imageGrid(images, { columns })));
}

async function writeEach(folder: string, images: Tensor): Promise<void> {
  const pictures = await toPictures(images);
  const digits = Math.max(5, String(pictures.length - 1).length);
  for (const [index, picture] of pictures.entries()) {
    await writeFile(join(folder, `${String(index).padStart(digits, '0')}.png`), await encodePng(picture));
  }
}

export async function writeImages(
  { kind, path }: Output,
  images: Tensor,
  { columns }: { columns?: number } = {},
): Promise<void> {
  if (!(await images.data<'float32'>()).every(Number.isFinite)) {
    throw new InputError(
      'The images are not all finite, so nothing was written. Lower the guidance or the temperature, or check the model.',
    );
  }
  if (kind === 'grid') await writeGrid(path, images, columns);
  else if (kind === 'tensor') await writeTensor(path, 'images', images);
  else await writeEach(path, images);
  say(`Wrote ${images.shape[0]} ${images.shape[0] === 1 ? 'image' : 'images'} to ${path}`);
}

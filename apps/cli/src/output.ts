import { readdirSync, statSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename, dirname, extname, join } from 'node:path';
import { InputError } from '@langevin/config';
import { imageGrid, toPictures } from '@langevin/data';
import { encodePng } from '@langevin/data/node';
import { CHECKPOINT_FILE, FileSource, writeFileAtomically } from '@langevin/models/node';
import { readSafetensors } from '@langevin/models/safetensors';
import type { Tensor } from '@tensorflow/tfjs-core';
import { isInput, isReadFrom } from './inputs.js';
import { announce, say } from './progress.js';
import { writeTensor } from './tensor-file.js';

export interface Output {
  kind: 'grid' | 'folder' | 'tensor';
  path: string;
  /** Files and folders that must not be written over. */
  inputs: readonly string[];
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

function expectNoInput(path: string, inputs: readonly string[]): void {
  if (isInput(path, inputs))
    throw new InputError(
      `${path} would be replaced, but it is an input or training data. Choose another --out.`,
    );
}

/** Reads `--out` and makes its folder, so that a wrong path shows before the work is done. */
export async function prepareOutput(path: string, given: readonly (string | undefined)[]): Promise<Output> {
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
  const [folder, inputs] = [isFolder ? path : dirname(path), given.filter((input) => input !== undefined)];
  await mkdir(folder, { recursive: true });
  expectNoInput(isFolder ? join(path, nameOf(0, 1)) : path, inputs);
  const kind = isFolder ? 'folder' : extension === '.png' ? 'grid' : 'tensor';
  const polluted = kind !== 'tensor' && inputs.find((input) => isReadFrom(folder, input));
  if (polluted) announce(`Warning: ${path} is inside ${polluted}, so the next command will read it as data.`);
  return { kind, path, inputs };
}

const nameOf = (index: number, count: number): string =>
  `${String(index).padStart(Math.max(5, String(count - 1).length), '0')}.png`;

const numberedImages = (folder: string): string[] =>
  readdirSync(folder).filter((name) => /^\d{5,}\.png$/.test(name));

/** Refuses to write `count` images where one would replace an input. */
export function expectRoom({ kind, path, inputs }: Output, count: number): void {
  if (kind !== 'folder') expectNoInput(path, inputs);
  for (const name of kind === 'folder' ? numberedImages(path) : [])
    if (Number.parseInt(name, 10) < count) expectNoInput(join(path, name), inputs);
}

export async function expectFinite(images: Tensor): Promise<void> {
  if ((await images.data<'float32'>()).every(Number.isFinite)) return;
  throw new InputError(
    'The images are not all finite, so they were not written. Lower the guidance or the temperature, or check the model.',
  );
}

export async function encodeGrid(images: Tensor, columns?: number): Promise<Uint8Array> {
  await expectFinite(images);
  return encodePng(await imageGrid(images, { columns }));
}

/** Writes the images from number `first` on, of `count` in all. */
export async function writeEach(folder: string, images: Tensor, first: number, count: number): Promise<void> {
  await expectFinite(images);
  for (const [index, picture] of (await toPictures(images)).entries())
    await writeFileAtomically(join(folder, nameOf(first + index, count)), await encodePng(picture));
}

export function reportWritten({ kind, path }: Output, written: number, count = written): void {
  say(`Wrote ${written} ${written === 1 ? 'image' : 'images'} to ${path}`);
  const isNew = (name: string): boolean => {
    const index = Number.parseInt(name, 10);
    return index < written && name === nameOf(index, count);
  };
  const older = kind === 'folder' ? numberedImages(path).filter((name) => !isNew(name)) : [];
  if (older.length > 0)
    say(
      `Warning: ${path} also holds ${older.length} older ${older.length === 1 ? 'image' : 'images'}, from ${older[0]} on.`,
    );
}

export async function writeImages(
  output: Output,
  images: Tensor,
  { columns }: { columns?: number } = {},
): Promise<void> {
  const [{ kind, path }, [count]] = [output, images.shape];
  expectRoom(output, count);
  if (kind === 'grid') await writeFileAtomically(path, await encodeGrid(images, columns));
  else if (kind === 'folder') await writeEach(path, images, 0, count);
  else await expectFinite(images).then(() => writeTensor(path, 'images', images));
  reportWritten(output, count);
}

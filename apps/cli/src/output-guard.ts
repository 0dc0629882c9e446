// Where `--out` may write: never over what the command reads, and over a file of the user's only when told to.
import { accessSync, constants, existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename, dirname, extname, join } from 'node:path';
import { crc32 } from 'node:zlib';
import { InputError } from '@langevin/config';
import { CHECKPOINT_FILE } from '@langevin/models/node';
import { isInput, isReadFrom, isSameFile } from './inputs.js';
import { announce } from './progress.js';
import { headerOf, signatureOfPng, signatureOfTensor } from './signature.js';

type Paths = readonly (string | undefined)[];

/** The files and folders that a command reads. */
export interface Reads {
  /** Training data. A picture that is added to it changes the dataset. */
  data?: Paths;
  /** The images, masks and noise that the command works on. */
  inputs?: Paths;
  /** Weights of any kind. The first is the model that draws. */
  models?: Paths;
}

export interface Output extends Record<keyof Reads, readonly string[]> {
  kind: 'grid' | 'folder' | 'tensor';
  path: string;
  overwrite: boolean;
  /** What its files are signed with, and for a tensor its name. A file with the same is an earlier result. */
  signature: string;
}

const given = (paths: Paths = []): string[] => paths.filter((path) => path !== undefined);

const refuseInput = (path: string): never => {
  throw new InputError(
    `${path} would be changed, but it is an input or training data. Choose another --out.`,
  );
};

export const numberedImages = (folder: string): string[] =>
  existsSync(folder) ? readdirSync(folder).filter((name) => /^\d{5,15}\.png$/i.test(name)) : [];

/** Whether pictures in `folder`, which need not exist yet, would be read from `input`. */
function wouldBeRead(folder: string, input: string): boolean {
  let at = folder;
  for (; !existsSync(at) && at !== dirname(at); at = dirname(at))
    if (basename(at).startsWith('.')) return false;
  return isReadFrom(at, input);
}

/** A grid in a model's own data names the weights that drew it, which cannot have been trained on it. */
function signatureAmongData(model: string | undefined): string | undefined {
  const [checksums] = given(
    model === undefined
      ? []
      : [join(model, CHECKPOINT_FILE), model].map((path) => headerOf(path).metadata.checksums),
  );
  return checksums && `grid-${crc32(checksums)}`;
}

function expectNoModel(path: string, models: readonly string[]): void {
  // A file of this name would make any folder a run, and hide the model that is in it.
  if (basename(path) === CHECKPOINT_FILE)
    throw new InputError(`--out is "${path}", the name of the file that holds a model. Choose another name.`);
  if (!existsSync(path) || signatureOfTensor(path)) return;
  const isPart = (model: string): boolean =>
    isSameFile(path, model) || [path, realpathSync(path)].some((each) => isReadFrom(dirname(each), model));
  if (headerOf(path).metadata.format === 'langevin' || models.some(isPart))
    throw new InputError(`--out is "${path}", which holds a model. Choose another name.`);
}

/** Refuses to write the file at `path` if that would lose what is there. */
export function expectReplaceable(output: Output, path = output.path): void {
  const { kind, signature, data, inputs, models, overwrite } = output;
  if (kind === 'tensor' || headerOf(path).names.length > 0) expectNoModel(path, models);
  if (!existsSync(path)) return;
  if (isInput(path, inputs)) refuseInput(path);
  const found = kind === 'tensor' ? signatureOfTensor(path) : signatureOfPng(path);
  const isNewerThanData = found === signature && signature.startsWith('grid-');
  if (!isNewerThanData && isInput(path, data)) refuseInput(path);
  if (!statSync(path).isFile()) throw new InputError(`${path} is not a file. Choose another --out.`);
  if (found !== signature && !overwrite)
    throw new InputError(
      `${path} exists, and ${found ? 'holds another kind of result' : 'is not marked as drawn by Langevin'}. Add --overwrite to replace it, or choose another --out.`,
    );
  accessSync(path, constants.W_OK);
}

function expectOwnFolder({ path, data, inputs }: Output): void {
  const holdsData = (): boolean => numberedImages(path).some((name) => isInput(join(path, name), data));
  if (
    data.some((each) => wouldBeRead(path, each)) ||
    inputs.some((each) => isSameFile(path, each)) ||
    holdsData()
  )
    refuseInput(path);
}

/** Reads `--out` and makes its folder, so that a wrong path shows before the work is done. */
export async function prepareOutput(
  { out: path, overwrite = false }: { out: string; overwrite?: boolean },
  reads: Reads,
  tensorName = 'images',
): Promise<Output> {
  const extension = extname(path).toLowerCase();
  const isFolder = /[\\/]$/.test(path) || statSync(path, { throwIfNoEntry: false })?.isDirectory();
  if (!isFolder && extension !== '.png' && extension !== '.safetensors') {
    throw new InputError(
      `--out is "${path}": it must end in .png for a grid, / for a folder of images, or .safetensors.`,
    );
  }
  const kind = isFolder ? 'folder' : extension === '.png' ? 'grid' : 'tensor';
  const folder = isFolder ? path : dirname(path);
  const [data, inputs, models] = [reads.data, reads.inputs, reads.models].map(given);
  const reader =
    kind === 'tensor' ? undefined : [...data, ...inputs].find((each) => wouldBeRead(folder, each));
  const grid = (reader && data.includes(reader) && signatureAmongData(models[0])) || 'grid';
  const signature = { grid, folder: 'image', tensor: tensorName }[kind];
  const output: Output = { kind, path, overwrite, signature, data, inputs, models };
  if (isFolder) expectOwnFolder(output);
  else expectReplaceable(output);
  await mkdir(folder, { recursive: true });
  accessSync(folder, constants.W_OK);
  if (reader) announce(`Warning: ${path} is inside ${reader}, so the next command will read it as data.`);
  return output;
}

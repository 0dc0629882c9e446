// Where `--out` may write: never over what the command reads, and over a file of the user's only when told to.
import { accessSync, constants, existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename, dirname, extname, join } from 'node:path';
import { InputError } from '@langevin/config';
import { signatureOfPng } from '@langevin/data/node';
import { CHECKPOINT_FILE } from '@langevin/models/node';
import { isInput, isReadFrom, isSameFile } from './inputs.js';
import { announce } from './progress.js';
import { headerOf, signatureOfTensor } from './signature.js';

type Paths = readonly (string | undefined)[];

/** The files and folders that a command reads. */
export interface Reads {
  /** Training data. */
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
  /** Whether it lies in a folder whose pictures the command or its model reads. */
  isAmongData: boolean;
}

/** Signs a grid of one picture, which may become data like any photo. Readers of folders pass over other grids. */
export const LONE_PICTURE = 'picture';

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
  if (!statSync(path).isFile()) throw new InputError(`${path} is not a file. Choose another --out.`);
  const found = kind === 'tensor' ? signatureOfTensor(path) : signatureOfPng(path);
  // No grid is read with its folder.
  const read = [...inputs, ...data];
  if (found === 'grid' ? read.some((each) => isSameFile(path, each)) : isInput(path, read)) refuseInput(path);
  const isEarlierResult = found === signature || (kind === 'grid' && found === LONE_PICTURE);
  if (!isEarlierResult && !overwrite)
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
  const signature = { grid: 'grid', folder: 'image', tensor: tensorName }[kind];
  const output: Output = {
    kind,
    path,
    overwrite,
    signature,
    isAmongData: reader !== undefined,
    data,
    inputs,
    models,
  };
  if (isFolder) expectOwnFolder(output);
  else expectReplaceable(output);
  await mkdir(folder, { recursive: true });
  accessSync(folder, constants.W_OK);
  if (reader && isFolder)
    announce(`Warning: ${path} is inside ${reader}, so the next command will read it as data.`);
  return output;
}

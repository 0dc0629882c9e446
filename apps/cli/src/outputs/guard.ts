// Where `--out` may write: never over what the command reads, and over a file of the user's only when told to.
import { accessSync, constants, existsSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { InputError } from '@langevin/config';
import { signatureOfPng } from '@langevin/data/node';
import { CHECKPOINT_FILE } from '@langevin/models/node';
import type { SamplingFlags } from '../flags/table.js';
import { pathsOf } from '../inputs/data.js';
import { isTensorFile, withTensors } from '../inputs/images.js';
import { dataOfRun } from '../run/stored.js';
import { announce } from '../terminal/progress.js';
import { isFolder, isInput, isReadFrom, isSameFile, namesIn } from './paths.js';
import { PictureRecord } from './record.js';

/** The files and folders that a command reads. */
interface Reads<Path = string | undefined> {
  /** Training data. */
  data: readonly Path[];
  /** The images, masks and noise that the command works on. */
  inputs: readonly Path[];
  /** Weights of any kind. */
  models: readonly Path[];
}

export interface Output extends Reads<string> {
  kind: 'grid' | 'folder' | 'tensor';
  path: string;
  overwrite: boolean;
  /** What its files are signed with, and for a tensor its name. A file with the same is an earlier result. */
  signature: string;
  /** Whether it lies in a folder whose pictures the command or its model reads. */
  isAmongData: boolean;
  /** Of a command that draws with a model. */
  flags?: SamplingFlags;
  record?: PictureRecord;
}

/** Signs a grid of one picture, which may become data like any photo. Readers of folders pass over other grids. */
export const LONE_PICTURE = 'picture';
/** The metadata that tells a tensor of ours from a model that happens to have the same name. */
export const TENSOR_SIGNATURE = { software: 'Langevin' };

export function refuseOut(fault: string): never {
  throw new InputError(`${fault}. Choose another --out.`);
}

const refuseInput = (path: string): never =>
  refuseOut(`${path} would be changed, but it is an input or training data`);

export const numberedImages = (folder: string): string[] =>
  namesIn(folder).filter((name) => /^\d{5,15}\.png$/i.test(name));

/** What a safetensors file says of itself. Any other file says nothing. */
function headerOf(path: string): { isCheckpoint: boolean; signature?: string } | undefined {
  try {
    return withTensors(path, ({ metadata, tensors }) => {
      const isSigned = metadata.software === TENSOR_SIGNATURE.software && tensors.size === 1;
      return {
        isCheckpoint: metadata.format === 'langevin',
        signature: isSigned ? [...tensors.keys()][0] : undefined,
      };
    });
  } catch {
    return undefined;
  }
}

/** Refuses to write the file at `path` if that would lose what is there. */
export function expectReplaceable(output: Output, path = output.path): void {
  const { kind, signature, data, inputs, models, overwrite } = output;
  // A file of this name would make any folder a run, and hide the model that is in it.
  if (basename(path) === CHECKPOINT_FILE)
    refuseOut(`--out is "${path}", the name of the file that holds a model`);
  if (!existsSync(path)) return;
  if (!statSync(path).isFile()) refuseOut(`${path} is not a file`);
  const header = headerOf(path);
  const isPart = (model: string): boolean =>
    isSameFile(path, model) || [path, realpathSync(path)].some((each) => isReadFrom(dirname(each), model));
  if ((kind === 'tensor' || header) && !header?.signature && (header?.isCheckpoint || models.some(isPart)))
    refuseOut(`--out is "${path}", which holds a model`);
  const found = kind === 'tensor' ? header?.signature : signatureOfPng(path);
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
  const isRead = data.some((each) => isReadFrom(path, each)) || inputs.some((each) => isSameFile(path, each));
  if (isRead || numberedImages(path).some((name) => isInput(join(path, name), data))) refuseInput(path);
}

/** Reads `--out` and makes its folder, so that a wrong path shows before the work is done. */
export function prepareOutput(
  { out: path, overwrite = false }: { out: string; overwrite?: boolean },
  reads: Partial<Reads>,
  tensorName = 'images',
): Output {
  const kind = /[\\/]$/.test(path) || isFolder(path) ? 'folder' : isTensorFile(path) ? 'tensor' : 'grid';
  if (kind === 'grid' && !/\.png$/i.test(path))
    throw new InputError(
      `--out is "${path}": it must end in .png for a grid, / for a folder of images, or .safetensors.`,
    );
  const folder = kind === 'folder' ? path : dirname(path);
  const [data, inputs, models] = [reads.data, reads.inputs, reads.models].map((paths = []) =>
    paths.filter((each) => each !== undefined),
  );
  const reader = kind !== 'tensor' && [...data, ...inputs].find((each) => isReadFrom(folder, each));
  const signature = { grid: 'grid', folder: 'image', tensor: tensorName }[kind];
  const output: Output = {
    kind,
    path,
    overwrite,
    signature,
    isAmongData: Boolean(reader),
    data,
    inputs,
    models,
  };
  if (kind === 'folder') expectOwnFolder(output);
  else expectReplaceable(output);
  mkdirSync(folder, { recursive: true });
  accessSync(folder, constants.W_OK);
  if (reader && kind === 'folder')
    announce(`Warning: ${path} is inside ${reader}, so the next command will read it as data.`);
  return output;
}

/** The output of a command that reads a model. It protects the model and its training data too. */
export function prepareModelOutput(
  flags: SamplingFlags,
  { data = [], inputs = [], models = [] }: Partial<Reads>,
  tensorName?: string,
): Output {
  const reads = {
    data: [
      ...[flags.model, ...models].flatMap((model) => pathsOf(model ? dataOfRun(model) : undefined)),
      ...data,
    ],
    inputs: [
      ...Object.values(flags.condition ?? {}),
      ...(flags.control ?? []),
      ...(flags.reference ?? []),
      ...inputs,
    ],
    models: [
      flags.model,
      flags.base,
      ...(flags.lora ?? []),
      ...(flags.controlnet ?? []),
      flags.decoder,
      flags.textEncoder,
      ...(flags.textualInversion ?? []),
      ...models,
    ],
  };
  return { ...prepareOutput(flags, reads, tensorName), flags, record: new PictureRecord(flags) };
}

// Replaces the model in a folder on disk with a whole new one, or not at all.
import {
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { decodeText, InputError, warn } from '@langevin/config';
import { type FileContents, writeFilesAtomically } from '@langevin/files/node';
import { WEIGHTS } from '../networks/files.js';
import { NOTES_KEY } from '../notes.js';

const NETWORKS = ['unet', 'transformer', 'vae', 'vqvae'];

/** The keys of a config on disk. One that cannot be read has none, and so is not known to be ours. */
function configAt(path: string): Record<string, unknown[] | undefined> {
  try {
    return JSON.parse(decodeText(readFileSync(path), path)) ?? {};
  } catch {
    return {};
  }
}

const entryAt = (path: string): ReturnType<typeof lstatSync> => lstatSync(path, { throwIfNoEntry: false });

/** The files that an earlier export of ours wrote, going by its index. */
function earlierExport(folder: string): string[] {
  const index = configAt(join(folder, 'model_index.json'));
  if (!index[NOTES_KEY]) return [];
  const networks = NETWORKS.filter((name) => index[name]?.[1]);
  return [
    'model_index.json',
    'scheduler/scheduler_config.json',
    ...networks.flatMap((name) => [`${name}/config.json`, `${name}/${WEIGHTS}.safetensors`]),
  ].map((path) => join(folder, path));
}

function checkReplaceable(path: string): void {
  const isForeign =
    entryAt(path)?.isDirectory() ||
    (basename(path) === 'config.json' && entryAt(path)?.size !== 0 && !configAt(path)._class_name);
  if (isForeign)
    throw new InputError(
      `${path} is not part of a diffusers model, so it is not replaced. Choose another folder.`,
    );
}

/** Other variants, shards and formats of the weights that `written` replaces. A loader may prefer one to it. */
function staleWeights(written: string): string[] {
  const part = dirname(written);
  if (!basename(written).startsWith(WEIGHTS) || !statSync(part, { throwIfNoEntry: false })?.isDirectory())
    return [];
  return readdirSync(part)
    .filter((name) => name.startsWith(WEIGHTS) && name !== basename(written))
    .map((name) => join(part, name));
}

function removeEmptyParts(folder: string, paths: readonly string[]): void {
  for (const part of new Set(paths.map(dirname)))
    if (resolve(part) !== resolve(folder) && entryAt(part)?.isDirectory() && readdirSync(part).length === 0)
      rmdirSync(part);
}

/** A free name beside `path` that no loader looks for. */
function nameAside(path: string): string {
  const aside = join(dirname(path), `earlier.${basename(path)}`);
  return entryAt(aside) ? nameAside(aside) : aside;
}

/** `files` has the index and the scheduler first. They go out first and come in last, so a half never loads. */
export async function writeFolder(folder: string, files: readonly [string, FileContents][]): Promise<void> {
  const written = files.map(([name, contents]): [string, FileContents, string] => {
    const path = join(folder, name);
    // Private weights stay private when another variant or format replaces them.
    return [path, contents, [path, ...staleWeights(path)].find(existsSync) ?? path];
  });
  const paths = written.map(([path]) => path);
  const replaced = [...new Set([...earlierExport(folder), ...paths])].filter(entryAt);
  for (const path of replaced) checkReplaceable(path);
  const retired = replaced.map((path) => [path, `${path}.${process.pid}.old`]);
  const setAside = paths.flatMap(staleWeights).map((path) => [path, nameAside(path)]);
  const moved: string[][] = [];
  let isCleared = false;
  try {
    await writeFilesAtomically(written.toReversed(), () => {
      for (const [from, to] of [...retired, ...setAside]) {
        renameSync(from, to);
        moved.unshift([from, to]);
      }
      isCleared = true;
    });
  } catch (error) {
    for (const path of isCleared ? paths : []) rmSync(path, { force: true });
    for (const [from, to] of moved) renameSync(to, from);
    removeEmptyParts(folder, paths);
    throw error;
  }
  for (const [, path] of retired) rmSync(path);
  removeEmptyParts(folder, replaced);
  for (const [from, to] of setAside) warn(`${from} is of the earlier model, so it is now ${basename(to)}.`);
}

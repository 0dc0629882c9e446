// Replaces the model in a folder on disk with a whole new one, or not at all.
import { existsSync, lstatSync, readdirSync, readFileSync, renameSync, rmdirSync, rmSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError, warn } from '@langevin/config';
import { writeFileAtomically } from '@langevin/models/node';
import { WEIGHTS } from './network-files.js';
import { NOTES_KEY } from './notes.js';

const NETWORKS = ['unet', 'transformer', 'vae', 'vqvae'];

const textOf = (path: string): string => (existsSync(path) ? readFileSync(path, 'utf8') : '');
const entryAt = (path: string): ReturnType<typeof lstatSync> => lstatSync(path, { throwIfNoEntry: false });

/** The files that an earlier export of ours wrote, going by its index. */
function earlierExport(folder: string): string[] {
  let index: Record<string, unknown[] | undefined> | undefined;
  try {
    index = JSON.parse(textOf(join(folder, 'model_index.json')));
  } catch {
    // Without an index, nothing is known to be ours.
  }
  if (!index?.[NOTES_KEY]) return [];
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
    (basename(path) === 'config.json' && textOf(path) !== '' && !textOf(path).includes('"_class_name"'));
  if (isForeign)
    throw new InputError(
      `${path} is not part of a diffusers model, so it is not replaced. Choose another folder.`,
    );
}

/** Makes every move or none. It is synchronous, so that no signal handler can end the process halfway. */
function moveAll(moves: [from: string, to: string][]): void {
  const done: typeof moves = [];
  try {
    for (const [from, to] of moves) {
      renameSync(from, to);
      done.unshift([from, to]);
    }
  } catch (error) {
    for (const [from, to] of done) renameSync(to, from);
    throw error;
  }
}

function warnOfOtherWeights(written: string): void {
  for (const name of readdirSync(dirname(written)))
    if (name.startsWith(WEIGHTS) && name !== basename(written))
      warn(
        `${join(dirname(written), name)} is left from an earlier model, and may be loaded in place of the new one.`,
      );
}

/** `files` has the index and the scheduler first. They go out first and come in last, so a half never loads. */
export async function writeFolder(folder: string, files: ReadonlyMap<string, Uint8Array>): Promise<void> {
  const paths = [...files.keys()].map((path) => join(folder, path));
  const replaced = [...new Set([...earlierExport(folder), ...paths])].filter(entryAt);
  for (const path of replaced) checkReplaceable(path);
  const staged = (path: string): string => `${path}.${process.pid}.new`;
  const retired = (path: string): string => `${path}.${process.pid}.old`;
  try {
    for (const [path, bytes] of files) {
      const target = join(folder, path);
      await writeFileAtomically(staged(target), bytes).catch((error) => {
        throw Object.assign(error, { path: target });
      });
    }
    moveAll([
      ...replaced.map((path): [string, string] => [path, retired(path)]),
      ...paths.toReversed().map((path): [string, string] => [staged(path), path]),
    ]);
    for (const path of replaced) rmSync(retired(path));
  } finally {
    for (const path of paths.map(staged).filter(existsSync)) rmSync(path);
    for (const part of new Set([...replaced, ...paths].map(dirname)))
      if (resolve(part) !== resolve(folder) && entryAt(part)?.isDirectory() && readdirSync(part).length === 0)
        rmdirSync(part);
  }
  for (const path of paths) if (path.endsWith('.safetensors')) warnOfOtherWeights(path);
}

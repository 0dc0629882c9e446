// What is at a path, and whether a command reads it, so that it never writes over an input.
import { type Dirent, existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { CHECKPOINT_FILE } from '@langevin/models/node';

export const isFolder = (path: string): boolean => existsSync(path) && statSync(path).isDirectory();

export const namesIn = (folder: string, recursive = false): string[] =>
  isFolder(folder) ? readdirSync(folder, { recursive, encoding: 'utf8' }) : [];

export const holdsDiffusers = (folder: string): boolean =>
  ['model_index.json', 'unet', 'transformer'].some((name) => existsSync(join(folder, name)));

/** `path`, with a number before its extension if it is taken. */
export function unusedPath(path: string): string {
  let free = path;
  for (let number = 2; existsSync(free); number++) free = path.replace(/\.\w+$/, `-${number}$&`);
  return free;
}

/** By device and inode, so that links and other spellings of a path count. */
export function isSameFile(first: string | undefined, second: string | undefined): boolean {
  if (first === undefined || second === undefined || !existsSync(first) || !existsSync(second)) return false;
  const [a, b] = [first, second].map((path) => statSync(path, { bigint: true }));
  return a.dev === b.dev && a.ino === b.ino;
}

const linkTargets = new Map<string, Set<string>>();

/** Where the links at any depth in the folder `input` lead. What is there is read as data too. */
function linkedFrom(input: string): Set<string> {
  const known = linkTargets.get(input);
  if (known) return known;
  const targets = new Set<string>();
  // A set's iterator also visits what is added on the way, once each, so a loop of links ends.
  const folders = new Set(isFolder(input) ? [realpathSync(input)] : []);
  for (const folder of folders) {
    for (const entry of entriesOf(folder)) {
      const path = join(folder, entry.name);
      if (entry.name.startsWith('.')) continue;
      if (entry.isDirectory()) folders.add(path);
      else if (entry.isSymbolicLink() && existsSync(path)) {
        const target = realpathSync(path);
        targets.add(target);
        if (statSync(target).isDirectory()) folders.add(target);
      }
    }
  }
  linkTargets.set(input, targets);
  return targets;
}

/** Nothing, for a folder that cannot be listed, since no data comes from it. */
function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

/** Whether the pictures in `folder`, which need not exist yet, are among those read from the folder `input`. */
export function isReadFrom(folder: string, input: string): boolean {
  if (!existsSync(folder))
    return (
      !basename(folder).startsWith('.') && folder !== dirname(folder) && isReadFrom(dirname(folder), input)
    );
  for (let at = realpathSync(folder); ; at = dirname(at)) {
    // Pictures beside IDX or CIFAR-10 files are not data.
    if (isSameFile(at, input))
      return !readdirSync(at).some((name) => /idx\d-ubyte|^cifar-10|_batch.*\.bin/.test(name));
    if (existsSync(join(at, CHECKPOINT_FILE))) return false;
    if (linkedFrom(input).has(at)) return true;
    if (basename(at).startsWith('.') || at === dirname(at)) return false;
  }
}

/** Whether the file at `path`, or the one that it links to, is one of `inputs` or a picture that is read from one. */
export function isInput(path: string, inputs: readonly string[]): boolean {
  if (!existsSync(path)) return false;
  const target = realpathSync(path);
  const isData = (input: string): boolean =>
    linkedFrom(input).has(target) || [path, target].some((each) => isReadFrom(dirname(each), input));
  return inputs.some((input) => isSameFile(path, input) || (/\.png$/i.test(path) && isData(input)));
}

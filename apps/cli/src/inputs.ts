// Which files a command reads, so that it never writes over one.
import { type Dirent, existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { CHECKPOINT_FILE } from '@langevin/models/node';

/** By device and inode, so that links and other spellings of a path count. */
export function isSameFile(first: string, second: string | undefined): boolean {
  if (second === undefined || !existsSync(first) || !existsSync(second)) return false;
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
  const folders = new Set(existsSync(input) && statSync(input).isDirectory() ? [realpathSync(input)] : []);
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

/** Whether the pictures in `folder`, which must exist, are among those read from the folder `input`. */
export function isReadFrom(folder: string, input: string): boolean {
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

// Which files a command reads, so that it never writes over one.
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { CHECKPOINT_FILE } from '@langevin/models/internal-node';

/** By device and inode, so that links and other spellings of a path count. */
export function isSameFile(first: string, second: string | undefined): boolean {
  if (second === undefined || !existsSync(first) || !existsSync(second)) return false;
  const [a, b] = [first, second].map((path) => statSync(path, { bigint: true }));
  return a.dev === b.dev && a.ino === b.ino;
}

/** Whether the pictures in `folder`, which must exist, are among those read from the folder `input`. */
export function isReadFrom(folder: string, input: string): boolean {
  for (let at = realpathSync(folder); ; at = dirname(at)) {
    if (existsSync(join(at, CHECKPOINT_FILE))) return false;
    // Pictures beside IDX or CIFAR-10 files are not data.
    if (isSameFile(at, input))
      return !readdirSync(at).some((name) => /idx\d-ubyte|^cifar-10|_batch.*\.bin/.test(name));
    if (basename(at).startsWith('.') || at === dirname(at)) return false;
  }
}

export function isInput(path: string, inputs: readonly string[]): boolean {
  const isPicture = existsSync(path) && /\.png$/i.test(path);
  return inputs.some((input) => isSameFile(path, input) || (isPicture && isReadFrom(dirname(path), input)));
}

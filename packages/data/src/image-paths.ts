import { readdirSync, realpathSync, type Stats, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '@langevin/config';

const IMAGE_NAME = /\.(png|jpe?g|jfif|webp|gif|tiff?|bmp|avif)$/i;
/** What operating systems, archivers and file servers leave behind. */
const LITTER = /^(\.|(__MACOSX|__pycache__|@eaDir|\$RECYCLE\.BIN|System Volume Information)$)/i;

/** By character code, whichever way the file system stores accents. */
function byName(a: { name: string }, b: { name: string }): number {
  return a.name.normalize() < b.name.normalize() ? -1 : 1;
}

/** What a path leads to, or nothing for a broken link or a loop of links. */
export function targetOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** The images below `folder` in name order, each as its path's parts. */
function* walk(folder: string, ancestors: readonly string[] = []): Generator<string[]> {
  const real = realpathSync(folder);
  if (ancestors.includes(real)) return;
  for (const entry of readdirSync(folder, { withFileTypes: true }).sort(byName)) {
    if (LITTER.test(entry.name)) continue;
    const path = join(folder, entry.name);
    const kind = entry.isSymbolicLink() ? targetOf(path) : entry;
    if (kind?.isDirectory())
      for (const below of walk(path, [...ancestors, real])) yield [entry.name, ...below];
    // A broken link stays in, to be named as unreadable. A pipe would never end.
    else if (IMAGE_NAME.test(entry.name) && (!kind || kind.isFile())) yield [entry.name];
  }
}

export interface ImageEntry {
  path: string;
  /** The same on every system, wherever the folder is. */
  name: string;
  className?: string;
}

export function listImages(folder: string, withClasses: boolean): ImageEntry[] {
  const kind = statSync(folder, { throwIfNoEntry: false });
  if (!kind?.isDirectory())
    throw new InputError(kind ? `${folder} is a file, not a folder of images.` : `${folder} does not exist.`);
  const entries = [...walk(folder)].map((parts) => ({
    path: join(folder, ...parts),
    name: parts.join('/').normalize(),
    className: withClasses && parts.length > 1 ? parts[0].normalize() : undefined,
  }));
  if (entries.length === 0)
    throw new InputError(
      `${folder} holds no images. Langevin reads PNG, JPEG, WebP, GIF, TIFF, BMP and AVIF.`,
    );
  const [loose, classed] = [false, true].map((inClass) =>
    entries.find(({ className }) => (className !== undefined) === inClass),
  );
  if (loose && classed) {
    throw new InputError(
      `${folder} has images in class folders, such as ${classed.name}, and outside them, such as ${loose.name}. ` +
        'Move the loose ones into a class, or train without classes (numClasses: 0).',
    );
  }
  return entries;
}

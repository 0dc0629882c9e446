// A model that was copied with its encoder finds it, though the recorded path leads elsewhere.
import { existsSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/** The checkpoint's folder and those above it, as far as the project that holds `runs/NAME`. */
const LEVELS = ['.', '..', '../..'];
const MAX_SEGMENTS = 8;

/** The model folders around `checkpoint` whose paths end as `name` does, with the nearest first. */
export function foldersNear(checkpoint: string, name: string): string[] {
  if (!statSync(checkpoint, { throwIfNoEntry: false })?.isFile()) return [];
  const segments = name
    .split(/[\\/]+/)
    .filter(Boolean)
    .slice(-MAX_SEGMENTS);
  const folders = LEVELS.flatMap((level) =>
    segments.map((_, index) => resolve(dirname(checkpoint), level, ...segments.slice(-1 - index))),
  );
  return [...new Set(folders)].filter((folder) =>
    ['config.json', 'model_index.json', 'text_encoder'].some((file) => existsSync(join(folder, file))),
  );
}

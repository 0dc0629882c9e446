import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inputShapeSchema, parseOptions } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { openDataset, type SkippedImage } from '@langevin/data/node';
import { print, withProgress } from './progress.js';

const BUILT_IN = fileURLToPath(new URL('../data/fashion-mnist', import.meta.url));
/** Fewer files are read before a bar would be seen. */
const FILES_FOR_A_BAR = 500;

/** What `--data` names, as the model's config wants it. */
export async function openData(
  path: string | undefined,
  model: { inputShape?: unknown; numClasses?: unknown } = {},
): Promise<Dataset> {
  const shape = parseOptions(inputShapeSchema.optional(), model.inputShape, 'model.inputShape');
  let skipped = 0;
  const onSkip = (image: SkippedImage): void =>
    print(`Skipped ${image.path}: ${image.reason} (${++skipped} skipped so far)`);
  return withProgress('reading', (show) =>
    openDataset(path ?? BUILT_IN, {
      shape,
      classes: model.numClasses !== 0,
      onSkip,
      onProgress: (progress) => progress.steps >= FILES_FOR_A_BAR && show(progress),
    }),
  );
}

export function areBuiltInClasses(classNames: readonly string[] | undefined): boolean {
  return classNames?.join('\n') === readFileSync(join(BUILT_IN, 'classes.txt'), 'utf8').trim();
}

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InputError, inputShapeSchema, parseOptions, warn } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { type Expectation, readingThatFits } from '@langevin/data/internal';
import { openDataset, type SkippedImage } from '@langevin/data/node';
import * as z from 'zod';
import { print, withProgress } from './progress.js';

const BUILT_IN = fileURLToPath(new URL('../data/fashion-mnist', import.meta.url));
/** Fewer files are read before a bar would be seen. */
const FILES_FOR_A_BAR = 500;

/** What `--data` and `--condition` name. No `path` stands for the built-in data. */
export interface DataSource {
  path?: string;
  condition?: string;
}

const conditionSchema = z.looseObject({ image: inputShapeSchema.optional() }).optional();

/** The data of `source`, as the model's config wants it, and as it was read for a model that has `seen` it. */
export async function openData(
  { path, condition }: DataSource,
  model: { inputShape?: unknown; condition?: unknown; numClasses?: unknown; cfgScale?: unknown } = {},
  seen: Pick<Expectation, 'fingerprint' | 'classNames'> = {},
): Promise<Dataset> {
  const shape = parseOptions(inputShapeSchema.optional(), model.inputShape, 'model.inputShape');
  const conditionShape = parseOptions(conditionSchema, model.condition, 'model.condition')?.image;
  if (conditionShape && condition === undefined)
    throw new InputError('The model needs a condition for each image. Give --condition with their folder.');
  if (condition !== undefined && path === undefined)
    throw new InputError('--condition needs --data, the folder of the images that the model should draw.');
  let skipped = 0;
  const onSkip = (image: SkippedImage): void =>
    print(`Skipped ${image.path}: ${image.reason} (${++skipped} skipped so far)`);
  // These wait, since they are untrue of an earlier reading.
  let held: string[] | undefined = [];
  try {
    const dataset = await withProgress('reading', (show) =>
      openDataset(path ?? BUILT_IN, {
        shape,
        condition,
        conditionShape,
        classes: model.numClasses !== 0,
        onSkip,
        onWarning: (message) => (held ? held.push(message) : warn(message)),
        onProgress: (progress) => progress.steps >= FILES_FOR_A_BAR && show(progress),
      }),
    );
    const isGuided = typeof model.cfgScale === 'number' && model.cfgScale !== 1;
    const anyClasses = isGuided ? Number.POSITIVE_INFINITY : 0;
    const numClasses = typeof model.numClasses === 'number' ? model.numClasses : anyClasses;
    const fitting = await readingThatFits(dataset, { ...seen, numClasses });
    if (fitting !== dataset) held = [];
    return fitting;
  } finally {
    for (const message of held) warn(message);
    held = undefined;
  }
}

export function areBuiltInClasses(classNames: readonly string[] | undefined): boolean {
  return classNames?.join('\n') === readFileSync(join(BUILT_IN, 'classes.txt'), 'utf8').trim();
}

/** For a model that is trained already, and so cannot take a condition on. */
export function expectNoNewCondition(
  config: { condition?: { image?: unknown } },
  { condition }: DataSource,
): void {
  if (condition !== undefined && !config.condition?.image)
    throw new InputError(
      'The model was trained without --condition. To add one, train a new run with --from.',
    );
}

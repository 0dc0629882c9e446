import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InputError, inputShapeSchema, parseOptions, warn } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { type Expectation, readingThatFits } from '@langevin/data/internal';
import { encodeCaptions, openDataset, type SkippedImage } from '@langevin/data/node';
import type { TextEncoder } from '@langevin/models';
import * as z from 'zod';
import { interruptible } from './interruption.js';
import { print, withProgress } from './progress.js';

export const BUILT_IN = fileURLToPath(new URL('../data/fashion-mnist', import.meta.url));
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
  model: {
    inputShape?: unknown;
    condition?: unknown;
    numClasses?: unknown;
    cfgScale?: unknown;
    textEncoder?: unknown;
  } = {},
  seen: Pick<Expectation, 'fingerprint' | 'classNames'> = {},
): Promise<Dataset> {
  const shape = parseOptions(inputShapeSchema.optional(), model.inputShape, 'model.inputShape');
  const conditionShape = parseOptions(conditionSchema, model.condition, 'model.condition')?.image;
  if (conditionShape && condition === undefined)
    throw new InputError('The model needs a condition for each image. Give --condition with their folder.');
  if (condition !== undefined && path === undefined)
    throw new InputError('--condition needs --data, the folder of the images that the model should draw.');
  const captions = model.textEncoder !== undefined;
  if (captions && path === undefined)
    throw new InputError('A text model needs --data, a folder of images with captions.');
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
        // Beside captions, folders are classes only on request.
        classes: captions ? Boolean(model.numClasses) : model.numClasses !== 0,
        captions,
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

/** The data as a model with this encoder learns from it. The model's `config` says how to cut and pad. */
export async function encoded(
  dataset: Dataset,
  given: TextEncoder | undefined,
  config = given?.config,
): Promise<Dataset> {
  if (!given || !config) return dataset;
  const [countTokens, encode] = [given.countTokens.bind(given), given.encode.bind(given)];
  const encoder = { config, width: given.width, countTokens, encode };
  return interruptible((signal) =>
    withProgress('encoding captions', (show) =>
      encodeCaptions(dataset, encoder, {
        signal,
        onProgress: (progress) => progress.step < progress.steps && show(progress),
      }),
    ),
  );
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

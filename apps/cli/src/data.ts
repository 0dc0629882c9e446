import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InputError, inputShapeSchema, parseOptions, type TextEncoderConfig, warn } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { type Expectation, readingDespite, readingThatFits } from '@langevin/data/internal';
import { encodeCaptions, type ImageFolderOptions, openDataset, type SkippedImage } from '@langevin/data/node';
import type { TextEncoder } from '@langevin/models';
import * as z from 'zod';
import { interruptible } from './interruption.js';
import { print, withProgress } from './progress.js';

export const BUILT_IN = fileURLToPath(new URL('../data/fashion-mnist', import.meta.url));
/** Fewer files are read before a bar would be seen. */
const FILES_FOR_A_BAR = 500;

/** What `--data`, `--condition` and `--caption-lines` say. No `path` stands for the built-in data. */
export interface DataSource {
  path?: string;
  condition?: string;
  captionLines?: ImageFolderOptions['captionLines'];
}

const conditionSchema = z.looseObject({ image: inputShapeSchema.optional() }).optional();

/** The data of `source`, as the model's config wants it, and as it was read for a model that has `seen` it. */
export async function openData(
  { path, condition, captionLines }: DataSource,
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
  if (captionLines && !captions)
    throw new InputError('--caption-lines has an effect only on a text model, as with --text-encoder.');
  let skipped = 0;
  const onSkip = (image: SkippedImage): void =>
    print(`Skipped ${image.path}: ${image.reason} (${++skipped} skipped so far)`);
  const isGuided = typeof model.cfgScale === 'number' && model.cfgScale !== 1;
  const anyClasses = isGuided ? Number.POSITIVE_INFINITY : 0;
  const expected = {
    ...seen,
    numClasses: typeof model.numClasses === 'number' ? model.numClasses : anyClasses,
    // A run that has seen data has its encoder's whole config.
    textEncoder: seen.fingerprint ? (model.textEncoder as TextEncoderConfig | undefined) : undefined,
  };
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
        captionLines,
        onSkip,
        onWarning: (message) => (held ? held.push(message) : warn(message)),
        onProgress: (progress) => progress.steps >= FILES_FOR_A_BAR && show(progress),
      }),
    );
    const fitting = await readingThatFits(dataset, expected);
    if (fitting !== dataset) held = [];
    return fitting;
  } catch (error) {
    const earlier = await readingDespite(error as Error, expected);
    held = [];
    return earlier;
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
  const hasUnknownTokens = given.hasUnknownTokens?.bind(given);
  const encoder = { config, width: given.width, countTokens, hasUnknownTokens, encode };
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

/** For a new run from a model that has a condition, whose shape the files were read in. */
export async function expectWholeConditions(files: Dataset): Promise<void> {
  const [taken, own] = [files.condition?.image, await files.ownConditionShape?.()];
  if (taken && own?.some((size, axis) => size > taken[axis]))
    throw new InputError(
      `The --condition files would be read as ${own.join('×')}, but the model of --from takes conditions of ${taken.join('×')}, so part of each would be lost. ` +
        `Train without --from, or reduce them on purpose with model.condition.image: [${taken.join(', ')}] in --config.`,
    );
}

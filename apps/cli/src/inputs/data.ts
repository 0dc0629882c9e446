// Training data, as `--data`, `--condition` and `--caption-lines` name it.
import { fileURLToPath } from 'node:url';
import { InputError, inputShapeSchema, parseOptions } from '@langevin/config';
import { type Dataset, holdOut } from '@langevin/data';
import { encodeCaptions, type ImageFolderOptions, openDataset } from '@langevin/data/node';
import type { TextEncoder } from '@langevin/models';
import * as z from 'zod';
import type { DataFlags } from '../commands.js';
import { BUILT_IN_DATA } from '../installation.js';
import { interruptible } from '../terminal/interruption.js';
import { print, withProgress } from '../terminal/progress.js';

export const BUILT_IN = fileURLToPath(BUILT_IN_DATA);
/** Fewer files are read before a bar would be seen. */
const FILES_FOR_A_BAR = 500;

/** No `path` stands for the built-in data. */
export interface DataSource extends Pick<ImageFolderOptions, 'captionLines' | 'files'> {
  path?: string;
  /** Folders of input images, by the name of their condition. */
  conditions?: Record<string, string>;
  /** In place of the data's own. */
  classNames?: readonly string[];
}

/** What the flags name, and else what is `remembered`. */
export const flaggedData = (flags: DataFlags, remembered: DataSource = {}): DataSource => ({
  ...remembered,
  path: flags.data ?? remembered.path,
  conditions: flags.condition ? { ...remembered.conditions, ...flags.condition } : remembered.conditions,
  captionLines: flags.captionLines ?? remembered.captionLines,
});

export function pathsOf({ path, conditions = {} }: DataSource = {}): string[] {
  return [path ?? [], Object.values(conditions)].flat();
}

const conditionSchema = z.looseObject({ image: inputShapeSchema.optional() }).optional();

/** The data of `source`, as a model's config wants it. */
export async function openData(
  source: DataSource,
  model: Partial<Record<'inputShape' | 'condition' | 'numClasses' | 'textEncoder', unknown>> = {},
  { isQuiet = false } = {},
): Promise<Dataset> {
  const { path, conditions, captionLines, files, classNames } = source;
  const conditionShape = parseOptions(conditionSchema, model.condition, 'model.condition')?.image;
  if (conditionShape && !conditions)
    throw new InputError('The model needs a condition for each image. Give --condition with their folder.');
  if (conditions && path === undefined)
    throw new InputError('--condition needs --data, the folder of the images that the model should draw.');
  const captions = model.textEncoder !== undefined;
  if (captions && path === undefined)
    throw new InputError('A text model needs --data, a folder of images with captions.');
  if (captionLines && !captions)
    throw new InputError('--caption-lines has an effect only on a text model, as with --text-encoder.');
  let skipped = 0;
  const dataset = await withProgress('reading', (show) =>
    openDataset(path ?? BUILT_IN, {
      shape: parseOptions(inputShapeSchema.optional(), model.inputShape, 'model.inputShape'),
      condition: conditions,
      conditionShape,
      // Beside captions, folders are classes only on request.
      classes: captions ? Boolean(model.numClasses) : model.numClasses !== 0,
      captions,
      captionLines,
      files,
      onWarning: isQuiet ? () => {} : undefined,
      onSkip: ({ path, reason }) =>
        isQuiet || print(`Skipped ${path}: ${reason} (${++skipped} skipped so far)`),
      onProgress: (progress) => progress.steps >= FILES_FOR_A_BAR && show(progress),
    }),
  );
  return classNames ? { ...dataset, classNames, numClasses: classNames.length } : dataset;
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
      encodeCaptions(dataset, encoder, { signal, onProgress: (at) => at.step < at.steps && show(at) }),
    ),
  );
}

export interface Parts {
  dataset: Dataset;
  validation?: Dataset;
}

export function parted(whole: Dataset, validationSize: number): Parts {
  if (validationSize === 0) return { dataset: whole };
  const { training, validation } = holdOut(whole, validationSize);
  return { dataset: training, validation };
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

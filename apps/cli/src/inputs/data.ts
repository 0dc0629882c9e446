// Training data, as `--data`, `--condition` and `--caption-lines` name it.
import { fileURLToPath } from 'node:url';
import { conditionSchemas, InputError, inputShapeSchema, modelParts, parseOptions } from '@langevin/config';
import { type Dataset, holdOut } from '@langevin/data';
import { encodeCaptions, type ImageFolderOptions, openDataset } from '@langevin/data/node';
import type { DiffusionModel, TextEncoder } from '@langevin/models';
import type { DataFlags } from '../flags/table.js';
import { BUILT_IN_DATA } from '../installation.js';
import { interruptible } from '../terminal/interruption.js';
import { print, withProgress } from '../terminal/progress.js';
import { matchConditions, withNames } from './conditions.js';
import type { Section } from './config-file.js';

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
  conditions: flags.condition ?? remembered.conditions,
  captionLines: flags.captionLines ?? remembered.captionLines,
});

export function pathsOf({ path, conditions = {} }: DataSource = {}): string[] {
  return [path ?? [], Object.values(conditions)].flat();
}

/** What a model needs of its data. What is left out is the data's own. */
export interface Needs {
  inputShape?: unknown;
  /** Where there is no `inputShape`: the height and width, beside the data's own channels. */
  size?: readonly number[];
  /** With 0, labels are left aside. */
  numClasses?: unknown;
  /** The shape of each condition image. */
  pictures: Readonly<Record<string, unknown>>;
  /** Its config, or where it is. It calls for captions. */
  textEncoder?: unknown;
}

export function needsOf({ config, conditions, textEncoderConfig: textEncoder }: DiffusionModel): Needs {
  return {
    inputShape: config.inputShape,
    numClasses: config.numClasses,
    pictures: conditions.pictures,
    textEncoder,
  };
}

/** For a model that is yet to be made from a config's `section`, perhaps on `base`. It takes every condition of `source`. */
export function needsIn(section: Section, source: DataSource, base?: Needs): Needs {
  const { condition, conditions, inputShape = base?.inputShape, numClasses } = section;
  const parts = Object.entries(modelParts({ condition, conditions }).conditions);
  const shapes = parts.flatMap(([name, { type, shape }]) => (type === 'image' ? [[name, shape]] : []));
  const pictures = { ...base?.pictures, ...Object.fromEntries(shapes) };
  // A plugin's conditioner may take a picture too, of a shape that it has yet to say.
  const ofPlugins = parts.flatMap(([name, { type }]) => (type in conditionSchemas ? [] : name));
  const given = Object.keys(
    withNames([...new Set([...Object.keys(pictures), ...ofPlugins])], source.conditions),
  );
  return {
    inputShape,
    numClasses: numClasses ?? (base?.textEncoder || base?.numClasses === 0 ? base.numClasses : undefined),
    pictures: Object.assign(Object.fromEntries(given.map((name) => [name, undefined])), pictures),
    textEncoder:
      base?.textEncoder ?? section.textEncoder ?? parts.find(([, { type }]) => type === 'text')?.[1].encoder,
  };
}

/** A config's model section under `--size`. With no `base` to take the channels from, the data decides them. */
export function withSize(section: Section, size?: readonly number[], base?: DiffusionModel): Section {
  const { inputShape } = section;
  if (size && Array.isArray(inputShape) && String(inputShape.slice(0, 2)) !== String(size))
    throw new InputError(
      `--size is ${size[1]}x${size[0]}, but model.inputShape is [${inputShape.join(', ')}]. Remove one.`,
    );
  const [height, width] = base?.config.inputShape ?? [];
  if (size && base?.backbone.learnedPositions && String(size) !== String([height, width]))
    throw new InputError(`The model of --from draws only ${width}x${height}. Remove --size.`);
  return size && base ? { inputShape: [...size, base.config.inputShape[2]], ...section } : section;
}

export async function openData(source: DataSource, model: Needs, { isQuiet = false } = {}): Promise<Dataset> {
  const { path, conditions, captionLines, files, classNames } = source;
  const given = matchConditions(model.pictures, conditions);
  const shapeAt = (key: string, value: unknown): readonly number[] | undefined =>
    parseOptions(inputShapeSchema.optional(), value, `model.${key}`);
  const shapes = given.flatMap(({ name, shape }) =>
    shape ? [[name, shapeAt(`conditions.${name}.shape`, shape)]] : [],
  );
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
      shape: shapeAt('inputShape', model.inputShape),
      size: model.inputShape ? undefined : model.size,
      condition: conditions && Object.fromEntries(given.map((each) => [each.name, each.path])),
      conditionShape: conditions && Object.fromEntries(shapes),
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
  const encoder = {
    // A pipeline's config comes without a fingerprint.
    config: { ...config, fingerprint: config.fingerprint ?? given.config.fingerprint },
    width: given.width,
    countTokens,
    hasUnknownTokens,
    encode,
    unload: given.unload?.bind(given),
  };
  return interruptible((signal) =>
    withProgress('encoding captions', (show) =>
      encodeCaptions(dataset, encoder, { signal, onProgress: (at) => at.step < at.steps && show(at) }),
    ),
  );
}

/** A plugin's conditioner says what shape it takes only once its model is built, and by then the data has been read. */
export function hasShapesFor({ conditions }: DiffusionModel, { condition }: Dataset): boolean {
  return Object.entries(conditions.pictures).every(
    ([name, shape]) => String(condition?.[name]) === String(shape),
  );
}

export async function dataFor(model: DiffusionModel, source: DataSource): Promise<Dataset> {
  return encoded(await openData(source, needsOf(model)), model.textEncoder, model.textEncoderConfig);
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

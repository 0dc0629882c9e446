import { fields, InputError, modelParts, parseOptions, warn } from '@langevin/config';
import type { Dataset, Samples } from '@langevin/data';
import { conditionsFor, type DiffusionModel } from '@langevin/models';

const datasetField = fields.objectWith<Dataset>('read', 'a dataset, as from imageFolder or fromTensors');

export const expectDataset = (dataset: Dataset): Dataset => parseOptions(datasetField, dataset, 'The data');

export function checkShape(model: DiffusionModel, { shape }: Dataset): void {
  const { inputShape } = model.config;
  if (String(shape) !== String(inputShape)) {
    throw new InputError(
      `The data has shape [${shape.join(', ')}], but the model's inputShape is [${inputShape.join(', ')}].`,
    );
  }
}

/** Whether the data has been through `encodeCaptions`, and so suits a model with prompts. */
export const hasEncodedCaptions = (dataset: Dataset): boolean =>
  modelParts(conditionsFor(dataset)).conditions.sequence?.type === 'text';

/** Refuses data that the model cannot learn. An unconditional model leaves labels aside. */
export function checkData(model: DiffusionModel, dataset: Dataset): void {
  const { numClasses, classNames } = dataset;
  checkShape(model, dataset);
  model.checkData(dataset);
  if (model.numClasses === 0) return;
  if (numClasses === 0 || numClasses > model.numClasses) {
    throw new InputError(
      `The model has ${model.numClasses} classes, but the data has ${numClasses || 'no labels'}. Change numClasses.`,
    );
  }
  if (
    classNames &&
    model.classNames &&
    classNames.some((name, index) => name.normalize() !== model.classNames?.[index].normalize())
  ) {
    throw new InputError(
      `The data's classes are ${JSON.stringify(classNames)}, but the model's are ${JSON.stringify(model.classNames)}. copyModel makes one with other classes.`,
    );
  }
}

/** Refuses numbers that a conditioner cannot take, which show only once they are read. */
export function checkSamples({ conditions }: DiffusionModel, read: Samples): Samples {
  for (const [name, { values }] of Object.entries(read.condition ?? {})) conditions.checkValues(name, values);
  return read;
}

/** The data's class names, and numbers for the model's other classes. */
export function classNamesFrom(
  { numClasses }: DiffusionModel,
  { classNames }: Dataset,
): string[] | undefined {
  if (!classNames || numClasses === 0) return undefined;
  return Array.from({ length: numClasses }, (_, index) => classNames[index] ?? String(index));
}

/** Refuses to go on with other data than `before`, and says how it differs. */
export function checkSameData(
  model: DiffusionModel,
  before: Pick<Dataset, 'size' | 'fingerprint'> & { readByEarlierRelease?: boolean },
  dataset: Dataset,
): void {
  if (before.fingerprint === dataset.fingerprint) return;
  if (before.readByEarlierRelease && before.size === dataset.size) {
    warn('The data has changed since the run began, or an earlier release read these files otherwise.');
    return;
  }
  const facts = [
    ['the classes were', model.classNames, classNamesFrom(model, dataset) && dataset.classNames],
    ['the number of samples to train on was', before.size, dataset.size],
    [
      'the fingerprint of the contents was',
      before.fingerprint.split(' ')[0],
      dataset.fingerprint.split(' ')[0],
    ],
  ].map(([what, ...values]) => [what, ...values.map((value) => JSON.stringify(value) ?? 'none')]);
  const lines = facts
    .filter(([, was, is]) => was !== is)
    .map(([what, was, is]) => `\n  ${what} ${was}, and now ${is}`);
  throw new InputError(`The run was trained on other data:${lines.join('')}`);
}

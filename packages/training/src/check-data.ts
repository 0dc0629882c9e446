import { InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';

export function checkShape(model: DiffusionModel, { shape }: Dataset): void {
  const { inputShape } = model.config;
  if (String(shape) !== String(inputShape)) {
    throw new InputError(
      `The data has shape [${shape.join(', ')}], but the model's inputShape is [${inputShape.join(', ')}].`,
    );
  }
}

/** Refuses data that the model cannot learn. An unconditional model leaves labels aside. */
export function checkData(model: DiffusionModel, dataset: Dataset): void {
  const { numClasses, classNames } = dataset;
  checkShape(model, dataset);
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
      `The data's classes are ${JSON.stringify(classNames)}, but the model's are ${JSON.stringify(model.classNames)}.`,
    );
  }
}

/** The data's class names, and numbers for the model's other classes. */
export function classNamesFrom(
  { numClasses }: DiffusionModel,
  { classNames }: Dataset,
): string[] | undefined {
  if (!classNames || numClasses === 0) return undefined;
  return Array.from({ length: numClasses }, (_, index) => classNames[index] ?? String(index));
}

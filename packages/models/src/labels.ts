import { InputError, suggest } from '@langevin/config';

/** A class, by number or by name. */
export type Label = number | string;

interface Classes {
  readonly numClasses: number;
  readonly classNames?: readonly string[];
  readonly nullLabel?: number;
}

/** A name wins over a number, since folders may be called "1", "2" and "10". */
function classNumber({ numClasses, classNames = [], nullLabel }: Classes, label: Label): number {
  if (typeof label === 'string' && classNames.length > 0) {
    const named = classNames.findIndex((name) => name.normalize() === label.normalize());
    if (named >= 0) return named;
    if (!/^\d+$/.test(label))
      throw new InputError(`Unknown class ${JSON.stringify(label)}. ${suggest(label, classNames)}`);
  }
  const number = typeof label === 'string' && /^\d+$/.test(label) ? Number(label) : label;
  if (typeof number === 'number' && Number.isInteger(number) && number >= 0 && number < numClasses)
    return number;
  if (typeof label === 'number' && label === nullLabel) return label;
  throw new InputError(
    `Unknown class ${JSON.stringify(label)}. The model's classes run from 0 to ${numClasses - 1}.`,
  );
}

/** The labels of `count` samples: sample i gets entry i mod k of k labels. */
export function resolveLabels(classes: Classes, labels: Label | readonly Label[], count: number): number[] {
  if (classes.numClasses === 0) throw new InputError('A class was given, but the model is unconditional.');
  const numbers = [labels].flat().map((label) => classNumber(classes, label));
  if (numbers.length === 0) throw new InputError('The list of classes is empty.');
  return Array.from({ length: count }, (_, index) => numbers[index % numbers.length]);
}

import { InputError, suggest } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';

/** A class, by number or by name. */
export type Label = number | string;

/** One class for all samples, or one for each. A tensor holds their numbers. */
export type Labels = Label | readonly Label[] | Tensor;

interface Classes {
  readonly numClasses: number;
  readonly classNames?: readonly string[];
  readonly classSynonyms?: readonly (readonly string[])[];
  readonly nullLabel?: number;
}

const MAX_LISTED = 30;
const isDigits = (text: string): boolean => /^\d+$/.test(text);

/** The names of a class. Synonyms lapse when the class is given another name. */
export function namesOf({ classNames = [], classSynonyms }: Classes, label: number): readonly string[] {
  const synonyms = classSynonyms?.[label];
  return synonyms && synonyms[0] === classNames[label] ? synonyms : [classNames[label]];
}

/** The class called `name`. A class's own name wins over another's synonym. */
function classCalled(classes: Classes, name: string): number | undefined {
  const { classNames = [] } = classes;
  const wanted = name.normalize();
  const matches = (other: string): boolean => other.normalize() === wanted;
  const found = [...classNames.keys()].filter((label) => namesOf(classes, label).some(matches));
  const named = found.filter((label) => matches(classNames[label]));
  const candidates = named.length > 0 ? named : found;
  if (candidates.length > 1)
    throw new InputError(
      `The classes ${candidates.join(', ')} are all called ${JSON.stringify(name)}. Give one of those numbers.`,
    );
  return candidates.at(0);
}

/** Among classes that are named by numbers, digits are a name, with or without leading zeros, and never a position. */
function classNumbered(classNames: readonly string[], digits: string): number {
  const found = [...classNames.keys()].filter(
    (label) => isDigits(classNames[label]) && BigInt(classNames[label]) === BigInt(digits),
  );
  if (found.length === 1) return found[0];
  const listed = `${classNames.slice(0, MAX_LISTED).join(', ')}${classNames.length > MAX_LISTED ? ', …' : '.'}`;
  throw new InputError(`Unknown class "${digits}". The classes are: ${listed}`);
}

/** A name wins over a number, since folders may be called "1", "2" and "10". */
function classNumber(classes: Classes, label: Label): number {
  const { numClasses, classNames = [], nullLabel } = classes;
  if (typeof label === 'string' && classNames.length > 0) {
    const named = classCalled(classes, label);
    if (named !== undefined) return named;
    if (!isDigits(label)) {
      const known = classNames.flatMap((_, each) => namesOf(classes, each));
      throw new InputError(`Unknown class ${JSON.stringify(label)}. ${suggest(label, known)}`);
    }
    if (classNames.some(isDigits)) return classNumbered(classNames, label);
  }
  const number = typeof label === 'string' && isDigits(label) ? Number(label) : label;
  if (typeof number === 'number' && Number.isInteger(number) && number >= 0 && number < numClasses)
    return number;
  if (typeof label === 'number' && label === nullLabel) return label;
  throw new InputError(
    `Unknown class ${JSON.stringify(label)}. The model's classes run from 0 to ${numClasses - 1}.`,
  );
}

export function classNumbers(classes: Classes, labels: Label | readonly Label[]): number[] {
  if (classes.numClasses === 0) throw new InputError('A class was given, but the model is unconditional.');
  const numbers = [labels].flat().map((label) => classNumber(classes, label));
  if (numbers.length === 0) throw new InputError('The list of classes is empty.');
  return numbers;
}

/** The labels of `count` samples: sample i gets entry i mod k of k labels. */
export function resolveLabels(classes: Classes, labels: Label | readonly Label[], count: number): number[] {
  const numbers = classNumbers(classes, labels);
  return Array.from({ length: count }, (_, index) => numbers[index % numbers.length]);
}

import { InputError, warn } from '@langevin/config';
import type { Dataset } from './dataset.js';
import { some } from './findings.js';

/** Lets `dataset` offer the ways in which version 0.1 read the same files. The one taken is disposed of with it. */
export function withEarlierReadings<T extends Dataset>(
  dataset: T,
  readings: readonly (() => Promise<Dataset>)[],
): T {
  const taken: Dataset[] = [];
  /** Disposed of, and kept only so that a reading is not made again to be turned down again. */
  const passedOver = new Map<() => Promise<Dataset>, Dataset | undefined>();
  return {
    ...dataset,
    async asReadBefore(fits: (dataset: Dataset) => boolean) {
      if (taken.some(fits)) return taken.find(fits);
      for (const read of readings) {
        const known = passedOver.get(read);
        if (passedOver.has(read) && !(known && fits(known))) continue;
        const earlier = await read().catch((error) =>
          error instanceof InputError ? undefined : Promise.reject(error),
        );
        if (earlier && fits(earlier)) {
          taken.push(earlier);
          return earlier;
        }
        earlier?.dispose();
        passedOver.set(read, earlier);
      }
      return undefined;
    },
    dispose() {
      for (const each of [dataset, ...taken]) each.dispose();
    },
  };
}

/** What a model and its run need of the data. */
export interface Expectation {
  /** The most classes that the model can learn. With 0 it leaves labels aside. */
  numClasses: number;
  classNames?: readonly string[];
  /** Of the data that the run has trained on, with or without a part held out. */
  fingerprint?: string;
}

/** `dataset`, unless only an earlier reading of its files is what the run was made for. */
export async function readingThatFits(dataset: Dataset, expected: Expectation): Promise<Dataset> {
  const source = (fingerprint: string): string => fingerprint.split(' ')[0];
  const hasClasses = ({ numClasses, classNames = [] }: Dataset): boolean =>
    numClasses > 0 &&
    numClasses <= expected.numClasses &&
    classNames.every(
      (name, label) => name.normalize() === (expected.classNames?.[label] ?? name).normalize(),
    );
  const fits = (candidate: Dataset): boolean =>
    (expected.numClasses === 0 || hasClasses(candidate)) &&
    (expected.fingerprint === undefined || source(expected.fingerprint) === source(candidate.fingerprint));
  const earlier = dataset?.asReadBefore && !fits(dataset) && (await dataset.asReadBefore(fits));
  if (!earlier) return dataset;
  const describe = ({ size, numClasses, classNames }: Dataset): string =>
    `${size} ${size === 1 ? 'image' : 'images'} in ${numClasses === 1 ? 'one class' : `${numClasses || 'no'} classes`}${classNames ? ` (${some(classNames)})` : ''}`;
  warn(
    `The data is read as version 0.1 read it, since only that fits ${expected.fingerprint ? 'this run' : 'this model'}: ` +
      `${describe(earlier)}. Today's reading differs in its files, classes or pixels, and gives ${describe(dataset)}.`,
  );
  return earlier;
}

import { InputError, type TextEncoderConfig, warn } from '@langevin/config';
import type { Dataset } from './dataset.js';
import { encodedFingerprint } from './encode-captions.js';
import { some } from './findings.js';

/** A way in which an earlier release read the same files. */
interface EarlierReading {
  read(): Promise<Dataset>;
  /** It is taken only for the fingerprint of a run, and never to fit a model's classes. */
  isOnlyToResume?: boolean;
}

type Finder = NonNullable<Dataset['asReadBefore']>;

/** For files that are refused today, on which a run may have begun. */
const findersOfRefusals = new WeakMap<InputError, Finder>();

/** Tries `first`, and then each of `readings`. The one that fits is added to `taken`. */
function finderOf(readings: readonly EarlierReading[], taken: Dataset[], first?: Finder): Finder {
  /** Disposed of, and kept only so that a reading is not made again to be turned down again. */
  const passedOver = new Map<EarlierReading, Dataset | undefined>();
  return async (fits, isResumed) => {
    const found = taken.find(fits) ?? (await first?.(fits, isResumed));
    if (found) return found;
    for (const reading of readings) {
      const known = passedOver.get(reading);
      if ((reading.isOnlyToResume && !isResumed) || (passedOver.has(reading) && !(known && fits(known))))
        continue;
      const earlier = await reading
        .read()
        .catch((error) => (error instanceof InputError ? undefined : Promise.reject(error)));
      if (earlier && fits(earlier)) {
        taken.push(earlier);
        return earlier;
      }
      earlier?.dispose();
      passedOver.set(reading, earlier);
    }
    return undefined;
  };
}

/** Lets today's dataset, or its refusal, offer `readings`. The one taken is disposed of with the dataset. */
export async function orEarlierReadings<T extends Dataset>(
  today: Promise<T>,
  readings: readonly EarlierReading[],
): Promise<T> {
  const taken: Dataset[] = [];
  const dataset = await today.catch((error) => {
    if (error instanceof InputError)
      findersOfRefusals.set(error, finderOf(readings, taken, findersOfRefusals.get(error)));
    throw error;
  });
  return {
    ...dataset,
    asReadBefore: finderOf(readings, taken, dataset.asReadBefore),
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
  /** Given if the fingerprint is of encoded captions, and the dataset is yet to be encoded. */
  textEncoder?: TextEncoderConfig;
}

function fitsOf(expected: Expectation): (candidate: Dataset) => boolean {
  const { fingerprint, textEncoder } = expected;
  const source = (print: string): string => print.split(' ')[0];
  const hasClasses = ({ numClasses, classNames = [] }: Dataset): boolean =>
    numClasses > 0 &&
    numClasses <= expected.numClasses &&
    classNames.every(
      (name, label) => name.normalize() === (expected.classNames?.[label] ?? name).normalize(),
    );
  return (candidate) =>
    (expected.numClasses === 0 || hasClasses(candidate)) &&
    (fingerprint === undefined ||
      source(fingerprint) ===
        source(textEncoder ? encodedFingerprint(candidate, textEncoder) : candidate.fingerprint));
}

const describe = ({ size, numClasses, classNames }: Dataset): string =>
  `${size} ${size === 1 ? 'image' : 'images'} in ${numClasses === 1 ? 'one class' : `${numClasses || 'no'} classes`}${classNames ? ` (${some(classNames)})` : ''}`;

const notice = (earlier: Dataset, { fingerprint }: Expectation): string =>
  `The data is read as an earlier release read it, since only that fits ${fingerprint ? 'this run' : 'this model'}: ${describe(earlier)}.`;

/** `dataset`, unless only an earlier reading of its files is what the run was made for. */
export async function readingThatFits(dataset: Dataset, expected: Expectation): Promise<Dataset> {
  const [fits, isResumed] = [fitsOf(expected), expected.fingerprint !== undefined];
  const earlier = dataset?.asReadBefore && !fits(dataset) && (await dataset.asReadBefore(fits, isResumed));
  if (!earlier) return dataset;
  warn(
    `${notice(earlier, expected)} Today's reading differs in its files, classes, captions or pixels, and gives ${describe(dataset)}.`,
  );
  return earlier;
}

/** The data that a run began on, for files that were refused with `error`. It throws that if there is no such run. */
export async function readingDespite(error: Error, expected: Expectation): Promise<Dataset> {
  const earlier = expected.fingerprint && (await findersOfRefusals.get(error)?.(fitsOf(expected), true));
  if (!earlier) throw error;
  warn(`${notice(earlier, expected)} A new run would be refused: ${error.message}`);
  return earlier;
}

// Brings what earlier releases stored of a run to the current format. No other file of the command knows of them.
import { relative, sep } from 'node:path';
import { InputError, warn } from '@langevin/config';
import { listImages } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import type { Section } from '../inputs/config-file.js';
import { type DataSource, needsOf, openData } from '../inputs/data.js';
import { isFolder } from '../outputs/paths.js';

/** What the first release did, before these were keys. Later defaults must not change its runs. */
const FIRST_TRAINING = { optimizer: 'adamw', timestepShift: 1, allowOvershoot: false };
const FIRST_IMAGE_NAME = /\.(png|jpe?g|jfif|webp|gif|tiff?|bmp|avif)$/i;

/** The `training` record of a checkpoint. One that a program saved has no notes of ours. */
export function migrateRun(record: Section): Section {
  const { run, model, probe, rows } = Object(record.notes) as Section;
  return {
    ...record,
    config: { ...FIRST_TRAINING, ...Object(record.config) },
    notes: [run, model].every((each) => each instanceof Object)
      ? { run, model, probe, rows }
      : { run: {}, model: {} },
  };
}

/** The contents of data.json, where the one condition had no name. */
export function migrateSource({ condition, ...rest }: Section): Section {
  return condition === undefined ? rest : { ...rest, conditions: { image: condition } };
}

/** The first release took every top folder for a class, and read no tables, splits or pages. */
function firstListing(folder: string, hasClasses: boolean): DataSource['files'] {
  const names = listImages(folder).map((path) => relative(folder, path).split(sep).join('/'));
  return names
    .filter((name) => FIRST_IMAGE_NAME.test(name))
    .map((name) => ({ name, className: hasClasses ? name.split('/')[0] : undefined }));
}

/** `source`, with the files and classes that an old run began on, where those are not what is found today. */
export async function migrateData(
  source: DataSource,
  model: DiffusionModel,
  seen?: { fingerprint: string; readByEarlierRelease?: boolean },
): Promise<DataSource> {
  const [{ path, conditions }, { classNames, numClasses, takesPrompts }] = [source, model];
  // Pairs and captions came with the second release, which listed files as we do.
  if (!seen?.readByEarlierRelease || !path || conditions || takesPrompts) return source;
  const ifFitting = async (candidate: DataSource): Promise<DataSource | undefined> => {
    const found = await openData(candidate, needsOf(model), { isQuiet: true }).catch((error) =>
      error instanceof InputError ? undefined : Promise.reject(error),
    );
    found?.dispose();
    if (found?.fingerprint !== seen.fingerprint.split(' ')[0]) return undefined;
    // The first release took the heading of a class list for a class.
    const isNamedAlike = found.classNames?.every((name, label) => name === (classNames?.[label] ?? name));
    return isNamedAlike === false ? { ...candidate, classNames } : candidate;
  };
  const fitting =
    (await ifFitting(source)) ??
    (isFolder(path) ? await ifFitting({ ...source, files: firstListing(path, numClasses > 0) }) : undefined);
  if (fitting && fitting !== source)
    warn(
      'The data is read as an earlier release read it, since only that fits this run. data.json records how.',
    );
  return fitting ?? source;
}

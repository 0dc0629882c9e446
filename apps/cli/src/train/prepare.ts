// From flags to a trainer that is ready to step, for a new run and for a resumed one.
import { InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { type AnyModelOptions, createModel, type DiffusionModel } from '@langevin/models';
import { copyModel } from '@langevin/models/internal';
import { withCheckpoint } from '@langevin/models/internal-node';
import { DiffusionTrainer } from '@langevin/training';
import * as z from 'zod';
import type { ConfigFile, Section } from '../config-file.js';
import { openData } from '../data.js';
import { loadModel } from '../load-model.js';
import { announce } from '../progress.js';
import { isSection, trainingDefaults, withModelDefaults } from './defaults.js';
import { differences } from './differences.js';
import type { RunFolder } from './run-folder.js';
import { type RunSettings, splitTraining } from './settings.js';

export interface Request {
  file: ConfigFile;
  data?: string;
  /** A model to fine-tune. */
  from?: string;
  /** What flags say of the `training` section. */
  overrides: Section;
}

const section = z.looseObject({});
/** What the command line keeps in a checkpoint: its own settings, and the model section as it was given. */
const notesSchema = z.object({ run: section, model: section });

export interface Run {
  trainer: DiffusionTrainer;
  dataset: Dataset;
  /** None for the built-in data. */
  dataPath?: string;
  settings: RunSettings;
  notes: z.output<typeof notesSchema>;
}

/** The model section. A prediction type may stand under `training` too. */
function givenModel({ model, training }: ConfigFile): Section {
  return {
    ...(training?.predictionType !== undefined && { predictionType: training.predictionType }),
    ...model,
  };
}

function newModel(given: Section, dataset: Dataset, seed?: number): DiffusionModel {
  return createModel(withModelDefaults(given, dataset) as AnyModelOptions, { seed });
}

/** The model at `path` with the data's classes, if it had classes, and with the keys of `given` over its own. */
async function fineTuned(
  path: string,
  given: Section,
  data: string | undefined,
): Promise<{ model: DiffusionModel; dataset: Dataset }> {
  const source = await loadModel(path);
  const config: Section = { ...source.config };
  const merged = Object.entries(given).map(([key, value]) => [
    key,
    key !== 'noiseSchedule' && isSection(value) && isSection(config[key])
      ? { ...config[key], ...value }
      : value,
  ]);
  const dataset = await openData(data, { ...config, ...given });
  const numClasses = given.numClasses ?? dataset.numClasses;
  const unconditional = numClasses === 0 && { cfgScale: 1, labelDropout: 0 };
  const model = await copyModel(
    source,
    { numClasses, ...unconditional, ...Object.fromEntries(merged) },
    numClasses === dataset.numClasses ? dataset.classNames : undefined,
  );
  source.dispose();
  return { model, dataset };
}

export async function prepareNewRun({ file, data, from, overrides }: Request): Promise<Run> {
  const given = givenModel(file);
  const training = { ...file.training, ...overrides };
  const { seed } = splitTraining(training).trainer;
  const fresh = async (): Promise<{ model: DiffusionModel; dataset: Dataset }> => {
    const dataset = await openData(data, given);
    return { model: newModel(given, dataset, seed), dataset };
  };
  const { model, dataset } = await (from === undefined ? fresh() : fineTuned(from, given, data));
  const { run, trainer } = splitTraining({
    ...trainingDefaults(model, dataset, from !== undefined),
    ...training,
  });
  return {
    trainer: new DiffusionTrainer(model, trainer),
    dataset,
    dataPath: data,
    settings: run,
    notes: { run, model: given },
  };
}

export async function prepareResumedRun(
  folder: RunFolder,
  { file, data = folder.dataPath, overrides }: Request,
): Promise<Run> {
  const { trainer, settings, notes } = withCheckpoint(folder.root, (checkpoint) => {
    const record = checkpoint.record(
      'training',
      z.object({ config: section, notes: z.unknown().optional() }).optional(),
    );
    const saved = notesSchema.safeParse(record?.notes).data ?? { run: {}, model: {} };
    const before: Section = { ...record?.config, ...saved.run };
    const { run, trainer: options } = splitTraining({ ...before, ...file.training, ...overrides });
    const resumed = DiffusionTrainer.resume(checkpoint, options);
    const after: Section = { ...options, ...run };
    const fixed = ['seed', 'validationSize']
      .filter((key) => key in before)
      .flatMap((key) => differences(before[key], after[key], `training.${key}`));
    if (fixed.length > 0)
      throw new InputError(
        `The run in ${folder.root} cannot be resumed with this change:\n${fixed.join('\n')}`,
      );
    const changes = differences(before, after, 'training');
    if (changes.length > 0) announce(`Changed settings:\n${changes.join('\n')}`);
    return { trainer: resumed, settings: run, notes: { ...saved, run } };
  });
  if (settings.steps < trainer.step) {
    throw new InputError(
      `The run is already at step ${trainer.step}, so it cannot end at step ${settings.steps}.`,
    );
  }

  const { config } = trainer.model;
  const dataset = await openData(data, config);
  const given = givenModel(file);
  if (file.model && differences(notes.model, given, 'model').length > 0) {
    const asked = newModel(given, dataset);
    const changes = differences(config, asked.config, 'model');
    asked.dispose();
    if (changes.length > 0)
      throw new InputError(
        `The run in ${folder.root} is of another model, so it cannot be resumed:\n${changes.join('\n')}`,
      );
  }
  return { trainer, dataset, dataPath: data, settings, notes };
}

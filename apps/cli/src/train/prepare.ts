// From flags to a trainer that is ready to step, for a new run and for a resumed one.
import { resolve } from 'node:path';
import { InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { type AnyModelOptions, createModel, type DiffusionModel } from '@langevin/models';
import { withCheckpoint } from '@langevin/models/internal-node';
import { DiffusionTrainer } from '@langevin/training';
import * as z from 'zod';
import type { ConfigFile, Section } from '../config-file.js';
import { openData } from '../data.js';
import { say } from '../progress.js';
import { trainingDefaults, withModelDefaults } from './defaults.js';
import { differences } from './differences.js';
import type { RunFolder } from './run-folder.js';
import { type RunSettings, splitTraining } from './settings.js';

export interface Request {
  file: ConfigFile;
  data?: string;
  /** What flags say of the `training` section. */
  overrides: Section;
}

const section = z.looseObject({});
/** What the command line keeps in a checkpoint: its own settings, and the model section as it was given. */
const notesSchema = z.object({ run: section, model: section });

export interface Run {
  trainer: DiffusionTrainer;
  dataset: Dataset;
  /** Absolute, or none for the built-in data. */
  dataPath?: string;
  settings: RunSettings;
  notes: z.output<typeof notesSchema>;
}

function newModel(given: Section, dataset: Dataset, seed?: number): DiffusionModel {
  return createModel(withModelDefaults(given, dataset) as AnyModelOptions, { seed });
}

export async function prepareNewRun({ file, data, overrides }: Request): Promise<Run> {
  const { predictionType } = file.training ?? {};
  const given: Section = { ...(predictionType !== undefined && { predictionType }), ...file.model };
  const { run, trainer } = splitTraining({ ...trainingDefaults(), ...file.training, ...overrides });
  const dataset = await openData(data, given.inputShape);
  return {
    trainer: new DiffusionTrainer(newModel(given, dataset, trainer.seed), trainer),
    dataset,
    dataPath: data && resolve(data),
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
    const before: Section = { ...trainingDefaults(), ...record?.config, ...saved.run };
    const { run, trainer: options } = splitTraining({ ...before, ...file.training, ...overrides });
    const resumed = DiffusionTrainer.resume(checkpoint, options);
    if (options.seed !== before.seed)
      throw new InputError(
        `The run has seed ${before.seed}, and cannot be resumed with seed ${options.seed}.`,
      );
    const changes = differences(before, { ...options, ...run }, 'training');
    if (changes.length > 0) say(`Changed settings:\n${changes.join('\n')}`);
    return { trainer: resumed, settings: run, notes: { ...saved, run } };
  });
  if (settings.steps < trainer.step) {
    throw new InputError(
      `The run is already at step ${trainer.step}, so it cannot end at step ${settings.steps}.`,
    );
  }

  const { config } = trainer.model;
  const dataset = await openData(data, config.inputShape);
  if (file.model && differences(notes.model, file.model, 'model').length > 0) {
    const asked = newModel(
      {
        ...(file.training?.predictionType !== undefined && { predictionType: file.training.predictionType }),
        ...file.model,
      },
      dataset,
    );
    const changes = differences(config, asked.config, 'model');
    asked.dispose();
    if (changes.length > 0)
      throw new InputError(
        `The run in ${folder.root} is of another model, so it cannot be resumed:\n${changes.join('\n')}`,
      );
  }
  return { trainer, dataset, dataPath: data && resolve(data), settings, notes };
}

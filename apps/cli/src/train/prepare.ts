// From flags to a trainer that is ready to step, for a new run and for a resumed one.
import { dirname } from 'node:path';
import { InputError } from '@langevin/config';
import { type Dataset, holdOut } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import { type Checkpoint, copyModel } from '@langevin/models/internal';
import { DiffusionTrainer, type Reducer } from '@langevin/training';
import * as z from 'zod';
import type { ConfigFile, Section } from '../config-file.js';
import { openData } from '../data.js';
import { loadModel } from '../load-model.js';
import { announce } from '../progress.js';
import { isSection, newModel, trainingDefaults } from './defaults.js';
import { differences } from './differences.js';
import { type RunSettings, splitTraining } from './settings.js';

export interface Request {
  file: ConfigFile;
  data?: string;
  /** A model to fine-tune. */
  from?: string;
  /** What flags say of the `training` section. */
  overrides: Section;
  reducer?: Reducer;
}

const section = z.looseObject({});
/** What the command line keeps in a checkpoint: its own settings, and the model section as it was given. */
const notesSchema = z.object({ run: section, model: section, isFineTuned: z.boolean().optional() });
const stateSchema = z.object({ data: z.object({ fingerprint: z.string() }).optional() });

export interface Run {
  trainer: DiffusionTrainer;
  isNew: boolean;
  dataset: Dataset;
  validation?: Dataset;
  /** None for the built-in data. */
  dataPath?: string;
  /** The model that a new run starts from. */
  from?: string;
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

function parted(dataset: Dataset, { validationSize }: RunSettings): Pick<Run, 'dataset' | 'validation'> {
  if (validationSize === 0) return { dataset };
  const { training, validation } = holdOut(dataset, validationSize);
  return { dataset: training, validation };
}

/** The keys of `given`, each laid over what `config` has under it. A noise schedule is replaced whole. */
function changesTo(config: object, given: Section): Section {
  const merged = Object.entries(given).map(([key, value]) => {
    const before = (config as Section)[key];
    return [
      key,
      key !== 'noiseSchedule' && isSection(value) && isSection(before) ? { ...before, ...value } : value,
    ];
  });
  return Object.fromEntries(merged);
}

/** The model at `path` with the data's classes, if it had classes, and with the keys of `given` over its own. */
async function fineTuned(
  path: string,
  given: Section,
  data: string | undefined,
): Promise<{ model: DiffusionModel; dataset: Dataset }> {
  const source = await loadModel(path);
  const dataset = await openData(data, {
    inputShape: source.config.inputShape,
    ...(source.numClasses === 0 && { numClasses: 0 }),
    ...given,
  });
  const numClasses = given.numClasses ?? dataset.numClasses;
  // A model that gains or loses its classes gains or loses its null class and guidance with them.
  const isGuided = numClasses !== 0 && given.labelDropout !== 0;
  const guidance = (source.numClasses === 0 || !isGuided) && {
    labelDropout: isGuided ? undefined : 0,
    cfgScale: isGuided ? 2 : 1,
  };
  const classNames = numClasses === dataset.numClasses ? dataset.classNames : undefined;
  const model = await copyModel(
    source,
    { numClasses, ...guidance, ...changesTo(source.config, given) },
    classNames,
  );
  source.dispose();
  return { model, dataset };
}

export async function prepareNewRun({ file, data, from, overrides, reducer }: Request): Promise<Run> {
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
    trainer: new DiffusionTrainer(model, { ...trainer, reducer }),
    isNew: true,
    ...parted(dataset, run),
    dataPath: data,
    from,
    settings: run,
    notes: { run, model: given, isFineTuned: from === undefined ? undefined : true },
  };
}

export async function prepareResumedRun(
  checkpoint: Checkpoint,
  { file, data, from, overrides, reducer }: Request,
): Promise<Run> {
  const record = checkpoint.record(
    'training',
    z.object({ config: section, state: stateSchema, notes: z.unknown().optional() }).optional(),
  );
  const saved = notesSchema.safeParse(record?.notes).data ?? { run: {}, model: {} };
  const before: Section = { ...record?.config, ...saved.run };
  const dependents = {
    ...(file.training?.lossWeighting !== undefined && { snrGamma: undefined }),
    ...(file.training?.emaDecay === 0 && { emaUpdateEvery: undefined }),
  };
  const { run: settings, trainer: options } = splitTraining({
    ...before,
    ...dependents,
    ...file.training,
    ...overrides,
  });
  const trainer = DiffusionTrainer.resume(checkpoint, { ...options, reducer });
  const after: Section = { ...options, ...settings };
  const refuse = (changes: string[]): void => {
    if (changes.length > 0)
      throw new InputError(
        `The run in ${dirname(checkpoint.name)} cannot be resumed with this change:\n${changes.join('\n')}`,
      );
  };
  refuse(
    ['seed', 'validationSize']
      .filter((key) => key in before)
      .flatMap((key) => differences(before[key], after[key], `training.${key}`)),
  );
  if (settings.steps < trainer.step)
    throw new InputError(
      `The run is already at step ${trainer.step}, so it cannot end at step ${settings.steps}.`,
    );

  const { config } = trainer.model;
  const dataset = await openData(data, config, {
    ...record?.state.data,
    classNames: trainer.model.classNames,
  });
  const given = givenModel(file);
  if (file.model && differences(saved.model, given, 'model').length > 0) {
    const asked = saved.isFineTuned
      ? await copyModel(trainer.model, changesTo(config, given)).catch(() => newModel(given, dataset))
      : newModel(given, dataset);
    asked.dispose();
    refuse(differences(config, asked.config, 'model'));
  }
  if (from !== undefined)
    announce('The run has begun, so it goes on from its own checkpoint and not from --from.');
  const changes = differences(before, after, 'training');
  if (changes.length > 0) announce(`Changed settings:\n${changes.join('\n')}`);
  return {
    trainer,
    ...parted(dataset, settings),
    dataPath: data,
    settings,
    notes: { ...saved, run: settings },
    isNew: false,
  };
}

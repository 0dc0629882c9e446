// From flags to a trainer that is ready to step, for a new run and for a resumed one.
import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { InputError, type TextEncoderConfig, trainingSchema } from '@langevin/config';
import { type Dataset, holdOut } from '@langevin/data';
import { type Checkpoint, copyModel, createModel } from '@langevin/models';
import { DiffusionTrainer, type Reducer } from '@langevin/training';
import * as z from 'zod';
import type { ConfigFile, Section } from '../config-file.js';
import { type DataSource, encoded, expectNoNewCondition, expectWholeConditions, openData } from '../data.js';
import { loadModel } from '../load-model.js';
import { announce } from '../progress.js';
import { differences } from './differences.js';
import { expectLoraRank, loraModel } from './lora.js';
import { type RunSettings, recipeFor, splitTraining } from './settings.js';
import { newTextEncoder, reloadTextEncoder } from './text-encoder.js';

export interface Request {
  file: ConfigFile;
  data: DataSource;
  /** A model to fine-tune. */
  from?: string;
  loraRank?: number;
  textEncoder?: string;
  /** `false` leaves out that of `from`. */
  safetyChecker?: boolean;
  /** What flags say of the `training` section. */
  overrides: Section;
  /** Measured where the run has `minutes`. */
  speed?: number;
  reducer?: Reducer;
}

const section = z.looseObject({});
/** What the command line keeps in a checkpoint: its own settings, and the model section as it was given. */
const notesSchema = z.object({ run: section, model: section });
const stateSchema = z.object({ step: z.int(), data: z.object({ fingerprint: z.string() }).optional() });

export interface Run {
  trainer: DiffusionTrainer;
  isNew: boolean;
  dataset: Dataset;
  validation?: Dataset;
  data: DataSource;
  /** The model that a new run starts from. */
  from?: string;
  settings: RunSettings;
  /** The time that this process has, if the clock and not `settings.steps` ends it. */
  minutes?: number;
  notes: z.output<typeof notesSchema>;
  /** Whether the checkpoint names another place for the text encoder than where it was found. */
  hasEncoderMoved?: boolean;
}

/** The model section. A prediction type may stand under `training` too. */
function givenModel({ model, training }: ConfigFile): Section {
  return {
    ...(training?.predictionType !== undefined && { predictionType: training.predictionType }),
    ...model,
  };
}

/** A plan names its encoder by a path that may be private. The model's own config says where that is. */
function withoutEncoderPlace(model: Section): Section {
  return model.textEncoder ? { ...model, textEncoder: { ...model.textEncoder, name: undefined } } : model;
}

/** Each layer of `training` keys over those before. `steps` and `minutes` replace each other. */
export function overlaid(...layers: (Section | undefined)[]): Section {
  return layers.reduce<Section>((below, layer = {}) => {
    const { steps: _, minutes: __, ...rest } = below;
    return { ...((layer.steps ?? layer.minutes) === undefined ? below : rest), ...layer };
  }, {});
}

/** A plan from fewer steps than this rests on little timing, so the clock takes over again. */
const STEPS_FOR_A_PLAN = 50;

/** A resumed run follows its plan to the step, unless it is given another time. */
function resumedLength(
  before: Section,
  now: RunSettings,
  step: number,
): Pick<Run, 'minutes'> & { steps?: number } {
  const { steps, minutes } = before as RunSettings;
  if (now.minutes === undefined) return { steps: now.steps };
  if (now.minutes === minutes && steps && step >= Math.min(steps, STEPS_FOR_A_PLAN)) return { steps };
  const spent = minutes && steps ? (minutes * step) / steps : 0;
  if (now.minutes <= spent)
    throw new InputError(
      `The run has had about ${spent.toPrecision(2)} minutes, so it cannot end after ${now.minutes}.`,
    );
  return { minutes: now.minutes - spent };
}

function parted(dataset: Dataset, { validationSize }: RunSettings): Pick<Run, 'dataset' | 'validation'> {
  if (validationSize === 0) return { dataset };
  const { training, validation } = holdOut(dataset, validationSize);
  return { dataset: training, validation };
}

export async function prepareNewRun({
  file,
  data,
  from,
  loraRank,
  textEncoder,
  safetyChecker,
  overrides,
  speed,
  reducer,
}: Request): Promise<Run> {
  const given = givenModel(file);
  const training = overlaid(file.training, overrides);
  // A wrong key shows before the data is read.
  splitTraining(training);
  const lora = loraRank !== undefined;
  if (lora && from === undefined) throw new InputError('--lora-rank needs --from, the model to adapt.');
  if (safetyChecker === false && from === undefined)
    throw new InputError('--no-safety-checker needs --from, the pipeline that has one.');
  const source =
    from === undefined ? undefined : await loadModel(from, { frozen: lora, textEncoder, safetyChecker });
  if (source?.config.inpainting)
    throw new InputError(
      'An inpainting UNet cannot be fine-tuned, since training draws no masks. Start from its base model.',
    );
  if (source?.backbone.transformer && !lora)
    announce(
      'Warning: a Stable Diffusion that is trained whole cannot be exported to diffusers. A --lora-rank run can.',
    );
  const wanted = {
    ...(source && { inputShape: source.config.inputShape, condition: source.config.condition }),
    ...((source?.numClasses === 0 || source?.config.textEncoder) && { numClasses: source.numClasses }),
    ...given,
  };
  const named = source?.config.textEncoder ?? given.textEncoder;
  // Faults of the data show before a download.
  const files = await openData(data, { ...wanted, textEncoder: named ?? textEncoder });
  if (source?.config.condition?.image && given.condition === undefined) await expectWholeConditions(files);
  const encoder = source ? source.textEncoder : await newTextEncoder(textEncoder, named);
  const dataset = await encoded(files, encoder, named as TextEncoderConfig | undefined);
  if (files.hasUnreadCaptions && !source)
    announce('The images have captions. To train on them, add --text-encoder google-t5/t5-small.');
  const { model: config, trainer, run } = recipeFor(dataset, given, training, { from: source, lora, speed });
  const classNames = config.numClasses === dataset.numClasses ? dataset.classNames : undefined;
  const model = source
    ? await (lora
        ? loraModel(source, config, classNames, { rank: loraRank, seed: trainer.seed })
        : copyModel(source, config, classNames))
    : createModel(config, { seed: trainer.seed });
  if (encoder) model.useTextEncoder(encoder);
  (source ?? encoder)?.dispose();
  return {
    trainer: new DiffusionTrainer(model, { ...trainer, reducer }),
    isNew: true,
    ...parted(dataset, run),
    data,
    from,
    settings: run,
    minutes: run.minutes,
    notes: { run, model: withoutEncoderPlace(given) },
  };
}

export async function prepareResumedRun(
  checkpoint: Checkpoint,
  { file, data, from, loraRank, textEncoder, safetyChecker, overrides, reducer }: Request,
): Promise<Run> {
  const record = checkpoint.record(
    'training',
    z.object({ config: section, state: stateSchema, notes: z.unknown().optional() }).optional(),
  );
  const saved = notesSchema.safeParse(record?.notes).data ?? { run: {}, model: {} };
  // A key that an earlier release lacked had its default.
  const before: Section = { ...trainingSchema.parse({}), ...record?.config, ...saved.run };
  const dependents = {
    ...(file.training?.lossWeighting !== undefined && { snrGamma: undefined }),
    ...(file.training?.emaDecay === 0 && { emaUpdateEvery: undefined }),
  };
  const { run: asked, trainer: options } = splitTraining(
    overlaid(
      { ...before, ...dependents },
      // The file that began the run has the plan of that time.
      { ...file.training, stepPlan: before.stepPlan },
      overrides,
    ),
  );
  const { steps, minutes } = resumedLength(before, asked, record?.state.step ?? 0);
  const settings = { ...asked, steps };
  const trainer = DiffusionTrainer.resume(checkpoint, { ...options, reducer });
  expectLoraRank(trainer.model, loraRank);
  if (safetyChecker === false) trainer.model.safetyChecker = undefined;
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
  if ((settings.steps ?? Infinity) < trainer.step)
    throw new InputError(
      `The run is already at step ${trainer.step}, so it cannot end at step ${settings.steps}.`,
    );

  const { config } = trainer.model;
  expectNoNewCondition(config, data);
  await reloadTextEncoder(trainer.model, textEncoder);
  const files = await openData(data, config, {
    ...record?.state.data,
    classNames: trainer.model.classNames,
  });
  const dataset = await encoded(files, trainer.model.textEncoder, config.textEncoder);
  const given = givenModel(file);
  if (file.model && differences(saved.model, given, 'model').length > 0) {
    const { numClasses, labelDropout, cfgScale } = config;
    // Where the file is silent the run's own keys stand, since the defaults may have changed.
    const wanted = recipeFor(
      dataset,
      { numClasses, labelDropout, cfgScale, ...given },
      {},
      { from: trainer.model },
    );
    refuse(differences(config, wanted.model, 'model'));
  }
  if (from !== undefined)
    announce('The run has begun, so it goes on from its own checkpoint and not from --from.');
  // Steps and minutes replace each other, so the one that goes is no news.
  const gone = { [steps === undefined ? 'steps' : 'minutes']: undefined };
  const changes = differences({ ...before, ...gone }, { ...after, ...gone }, 'training');
  if (changes.length > 0) announce(`Changed settings:\n${changes.join('\n')}`);
  return {
    trainer,
    ...parted(dataset, settings),
    data,
    settings,
    minutes,
    notes: { ...saved, model: withoutEncoderPlace(saved.model) },
    hasEncoderMoved: !isDeepStrictEqual(config.textEncoder, trainer.model.config.textEncoder),
    isNew: false,
  };
}

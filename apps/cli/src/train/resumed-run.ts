// From a checkpoint and flags to a trainer that goes on where the run stopped.
import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { InputError, withDefaults } from '@langevin/config';
import { type Checkpoint, quantizable } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import type { Section } from '../inputs/config-file.js';
import { dataFor, parted } from '../inputs/data.js';
import { findTextEncoder } from '../inputs/model.js';
import { migrateData } from '../run/migrate.js';
import { storedRun } from '../run/stored.js';
import { announce } from '../terminal/progress.js';
import { differences } from './differences.js';
import { dataWithPriors } from './priors.js';
import {
  givenModel,
  overlaid,
  type Request,
  type Run,
  type RunSettings,
  recipeFor,
  splitTraining,
} from './settings.js';

/** A plan from fewer steps than this rests on little timing, so the clock takes over again. */
const STEPS_FOR_A_PLAN = 50;

/** A resumed run follows its plan to the step, unless it is given another time. */
function lengthOf(
  { steps, minutes }: RunSettings,
  now: RunSettings,
  step: number,
): Pick<RunSettings, 'steps' | 'minutes'> {
  if (now.minutes === undefined && (now.steps as number) < step)
    throw new InputError(`The run is already at step ${step}, so it cannot end at step ${now.steps}.`);
  if (now.minutes === undefined) return { steps: now.steps };
  if (now.minutes === minutes && steps && step >= Math.min(steps, STEPS_FOR_A_PLAN)) return { steps };
  const spent = minutes && steps ? (minutes * step) / steps : 0;
  if (now.minutes > spent) return { minutes: now.minutes - spent };
  throw new InputError(
    `The run has had about ${spent.toPrecision(2)} minutes, so it cannot end after ${now.minutes}.`,
  );
}

export async function resumedRun(checkpoint: Checkpoint, request: Request): Promise<Run> {
  const { flags, file, overrides, reducer } = request;
  const stored = storedRun(checkpoint);
  if (!stored)
    throw new InputError(
      `${checkpoint.name} holds a model but no training state. Start a new run --from it.`,
    );
  const { state, notes } = stored;
  const refuse = (changes: string[]): void => {
    if (changes.length === 0) return;
    throw new InputError(
      `The run in ${dirname(checkpoint.name)} cannot be resumed with this change:\n${changes.join('\n')}`,
    );
  };

  const before: Section = { ...stored.config, ...notes.run };
  const dependents = {
    ...(file.training?.lossWeighting !== undefined && { snrGamma: undefined }),
    ...(file.training?.emaDecay === 0 && { emaUpdateEvery: undefined }),
  };
  const [{ objective }, kept] = [file.training ?? {}, stored.config.objective];
  const own = {
    // The file that began the run has the plan of that time, and none of the defaults of its sections.
    stepPlan: before.stepPlan,
    augment: withDefaults(file.training?.augment, before.augment),
    objective: objective ? { ...Object(kept), ...objective } : kept,
  };
  const asked = splitTraining(
    overlaid({ ...before, ...dependents }, { ...file.training, ...own }, overrides),
  );
  const { steps, minutes } = lengthOf(before as RunSettings, asked.run, state.step);
  const settings = { ...asked.run, steps };
  const after: Record<string, unknown> = { ...asked.trainer, ...settings };
  const changesIn = (keys: string[]): string[] =>
    keys.flatMap((key) => differences(before[key], after[key], `training.${key}`));
  refuse(changesIn(['seed', 'validationSize'].filter((key) => key in before)));

  const trainer = DiffusionTrainer.resume(checkpoint, { ...asked.trainer, reducer });
  const { model } = trainer;
  const [adapter] = model.network.weights.layout.adapters.values();
  if (flags.loraRank !== undefined && flags.loraRank !== adapter?.rank)
    throw new InputError(
      `The run has ${adapter ? `adapters of rank ${adapter.rank}` : 'no adapters'}, so it cannot be resumed with --lora-rank ${flags.loraRank}.`,
    );
  if (flags.weights && (!adapter || quantizable(model.network, flags.weights, 'the network').length > 0))
    throw new InputError(
      `The run keeps the precision that it began with, so it cannot be resumed with --weights ${flags.weights}. Leave the flag out.`,
    );
  const [height, width] = model.config.inputShape;
  if (flags.size && String(flags.size) !== String([height, width]))
    throw new InputError(`The run draws ${width}x${height}, so it cannot be resumed with another --size.`);
  if (flags.safetyChecker === false) model.safetyChecker = undefined;
  const { config, textEncoderConfig } = model;
  await findTextEncoder(model, flags.textEncoder);

  const data = await migrateData(request.data, model, state.data);
  const dataset = await dataFor(model, data);
  const given = givenModel(file);
  if (file.model && differences(notes.model, given, 'model').length > 0) {
    const { numClasses, labelDropout, cfgScale } = config;
    // Where the file is silent the run's own keys stand, since the defaults may have changed.
    const wanted = recipeFor(dataset, { numClasses, labelDropout, cfgScale, ...given }, {}, { from: model });
    refuse(differences(config, wanted.model, 'model'));
  }
  // With more time, a run on photographs sees each so often that it needs what a new run of that length has.
  const isExtended = model.latentSpace?.config.pretrained && minutes && settings.minutes !== before.minutes;
  if (isExtended) {
    const { run } = recipeFor(dataset, { ...config }, { minutes: settings.minutes });
    after.augment = settings.augment = withDefaults(settings.augment, run.augment);
  }
  if ((flags.from ?? flags.base) !== undefined)
    announce('The run has begun, so it goes on from its own checkpoint and not from --from.');
  // Steps and minutes replace each other, so the one that goes is no news.
  const gone = steps === undefined ? 'steps' : 'minutes';
  const named = Object.keys({ ...before, ...file.training, ...overrides });
  const changes = changesIn(named.filter((key) => key !== gone && key !== 'name'));
  if (changes.length > 0) announce(`Changed settings:\n${changes.join('\n')}`);
  const hasEncoderMoved = !isDeepStrictEqual(textEncoderConfig, model.textEncoderConfig);
  const priors = { objective: trainer.config.objective, keepsMixture: true };
  const parts = parted(await dataWithPriors(model, dataset, priors), settings.validationSize);
  return {
    trainer,
    ...parts,
    data,
    settings,
    minutes,
    givenModel: notes.model,
    hasEncoderMoved,
    isNew: false,
  };
}

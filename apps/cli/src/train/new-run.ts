// From flags and a config to a trainer that is ready for its first step.
import { InputError, type TextEncoderConfig } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { addLora, copyModel, createModel, type DiffusionModel, quantizeModule } from '@langevin/models';
import { DiffusionTrainer, photoSideFor } from '@langevin/training';
import {
  dataFor,
  encoded,
  hasShapesFor,
  needsIn,
  needsOf,
  openData,
  parted,
  withSize,
} from '../inputs/data.js';
import { loadModel, newTextEncoder } from '../inputs/model.js';
import { announce } from '../terminal/progress.js';
import { choosesPriors, dataWithPriors, withPhotoSettings } from './priors.js';
import { givenModel, overlaid, type Request, type Run, recipeFor, splitTraining } from './settings.js';

/** What LoRA files for Stable Diffusion adapt, so that any program loads them. */
const ATTENTION = /\.attn[12]\.to_(q|k|v|out\.0)$/;

/** The adapters train, and so does whatever a new class or condition has added to the frozen model. */
function adapt(model: DiffusionModel, options: { rank: number; seed?: number }): void {
  const added = model.network.weights.parameters.map(({ name }) => name);
  addLora(model, { ...options, layers: model.backbone.transformer ? [ATTENTION] : undefined });
  if (added.length === 0) return;
  model.network.unfreeze(...added);
  announce(
    `Warning: the data has a class or a condition that the model lacks, so ${added[0]} trains too, and \`convert --to lora\` will refuse the run. For a style alone, set model.numClasses to 0 and give no condition.`,
  );
}

async function modelToTune({
  from,
  base,
  loraRank,
  textEncoder,
  safetyChecker,
  weights,
}: Request['flags']): Promise<DiffusionModel | undefined> {
  if (weights && !loraRank)
    throw new InputError(
      '--weights needs --from and --lora-rank, since only frozen weights can be quantised.',
    );
  if (from === undefined) {
    if (loraRank) throw new InputError('--lora-rank needs --from, the model to adapt.');
    if (base !== undefined) throw new InputError('--base needs --from, the file that it completes.');
    if (safetyChecker === false)
      throw new InputError('--no-safety-checker needs --from, the pipeline that has one.');
    return undefined;
  }
  const source = await loadModel(from, {
    frozen: loraRank !== undefined,
    base,
    textEncoder,
    safetyChecker,
    weights,
  });
  if (source.conditions.takes('mask'))
    throw new InputError(
      'An inpainting UNet cannot be fine-tuned, since training draws no masks. Start from its base model.',
    );
  if (source.backbone.transformer && !loraRank)
    announce(
      'Warning: a Stable Diffusion that is trained whole cannot be exported to diffusers. A --lora-rank run can.',
    );
  return source;
}

/** The files were read in the shapes that `source` takes, which must lose nothing of them. */
async function expectWholeConditions(files: Dataset, source: DiffusionModel): Promise<void> {
  for (const [name, taken] of Object.entries(source.conditions.pictures)) {
    const own = await files.ownConditionShape?.(name);
    if (own?.some((size, axis) => size > taken[axis]))
      throw new InputError(
        `The --condition files would be read as ${own.join('×')}, but the model of --from takes conditions of ${taken.join('×')}, so part of each would be lost. ` +
          `Train without --from, or reduce them on purpose with model.condition.${name}: [${taken.join(', ')}] in --config.`,
      );
  }
}

/** The side that photographs are worth in this time, if that is more than they were read at. */
async function largerSide(files: Dataset, minutes: unknown, speed?: number): Promise<number | undefined> {
  const [now, wanted] = [Math.min(...files.shape.slice(0, 2)), photoSideFor(Number(minutes ?? 0), speed)];
  if (wanted <= now) return undefined;
  const own = (await files.ownSide?.()) ?? now;
  return [wanted, wanted / 2].find((side) => side > now && side <= own);
}

/** `speed` is measured where the run has `minutes`. */
export async function newRun(
  { flags, file, overrides, data, reducer }: Request,
  speed?: number,
): Promise<Run> {
  const training = overlaid(file.training, overrides);
  // A wrong key shows before the data is read.
  splitTraining(training);
  const source = await modelToTune(flags);
  const given = withSize(givenModel(file), flags.size, source);
  const needs = needsIn(given, data, source && needsOf(source));
  // Faults of the data show before a download.
  const read = (size?: readonly number[], isQuiet = false): Promise<Dataset> =>
    openData(data, { ...needs, size, textEncoder: needs.textEncoder ?? flags.textEncoder }, { isQuiet });
  let files = await read(flags.size);
  let sections = { model: given, training };
  if (!source && (await choosesPriors(files, sections))) {
    const side =
      needs.inputShape || flags.size ? undefined : await largerSide(files, training.minutes, speed);
    if (side) files.dispose();
    if (side) files = await read([side, side], true);
    sections = await withPhotoSettings(files, sections);
  }
  if (source && !given.condition && !given.conditions) await expectWholeConditions(files, source);
  const encoder = source ? source.textEncoder : await newTextEncoder(flags.textEncoder, needs.textEncoder);
  const dataset = await encoded(files, encoder, needs.textEncoder as TextEncoderConfig | undefined);
  if (files.hasUnreadCaptions && !source)
    announce('The images have captions. To train on them, add --text-encoder google-t5/t5-small.');

  const lora = flags.loraRank !== undefined;
  const {
    model: config,
    trainer,
    run,
  } = recipeFor(dataset, sections.model, sections.training, { from: source, lora, speed });
  const classNames = config.numClasses === dataset.numClasses ? dataset.classNames : undefined;
  const model = source
    ? await copyModel(source, config, classNames, { frozen: lora })
    : createModel(config, { seed: trainer.seed });
  // Layers into which adapters were merged are floats again.
  await quantizeModule(model.network, 'the network', flags);
  if (flags.loraRank) adapt(model, { rank: flags.loraRank, seed: trainer.seed });
  if (encoder) model.useTextEncoder(encoder);
  (source ?? encoder)?.dispose();
  const whole = hasShapesFor(model, dataset) ? dataset : await dataFor(model, data);
  const { objective } = trainer;
  return {
    ...parted(await dataWithPriors(model, whole, { objective, keepsMixture: false }), run.validationSize),
    trainer: new DiffusionTrainer(model, { ...trainer, reducer }),
    isNew: true,
    data,
    from: flags.from,
    settings: run,
    minutes: run.minutes,
    givenModel: givenModel(file),
  };
}

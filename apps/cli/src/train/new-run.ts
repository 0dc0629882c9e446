// From flags and a config to a trainer that is ready for its first step.
import { InputError, type TextEncoderConfig } from '@langevin/config';
import { addLora, copyModel, createModel, type DiffusionModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import { encoded, expectWholeConditions, openData, parted } from '../inputs/data.js';
import { loadModel, newTextEncoder } from '../inputs/model.js';
import { announce } from '../terminal/progress.js';
import { givenModel, overlaid, type Request, type Run, recipeFor, splitTraining } from './settings.js';

/** What LoRA files for Stable Diffusion adapt, so that any program loads them. */
const ATTENTION = /\.attn[12]\.to_(q|k|v|out\.0)$/;

/** The adapters train, and so does whatever a new class or condition has added to the frozen model. */
function adapt(model: DiffusionModel, options: { rank: number; seed?: number }): void {
  const added = model.network.weights.parameters.map(({ name }) => name);
  const isStableDiffusion = model.config.diffusersScheduler && model.config.textEncoder;
  addLora(model, { ...options, ...(isStableDiffusion && { layers: [ATTENTION] }) });
  if (added.length === 0) return;
  model.network.unfreeze(...added);
  announce(
    `Warning: the data has a class or a condition that the model lacks, so ${added[0]} trains too, and \`convert --to lora\` will refuse the run. For a style alone, set model.numClasses to 0 and give no condition.`,
  );
}

async function modelToTune({
  from,
  loraRank,
  textEncoder,
  safetyChecker,
}: Request['flags']): Promise<DiffusionModel | undefined> {
  if (from === undefined) {
    if (loraRank) throw new InputError('--lora-rank needs --from, the model to adapt.');
    if (safetyChecker === false)
      throw new InputError('--no-safety-checker needs --from, the pipeline that has one.');
    return undefined;
  }
  const source = await loadModel(from, { frozen: loraRank !== undefined, textEncoder, safetyChecker });
  if (source.config.inpainting)
    throw new InputError(
      'An inpainting UNet cannot be fine-tuned, since training draws no masks. Start from its base model.',
    );
  if (source.backbone.transformer && !loraRank)
    announce(
      'Warning: a Stable Diffusion that is trained whole cannot be exported to diffusers. A --lora-rank run can.',
    );
  return source;
}

/** `speed` is measured where the run has `minutes`. */
export async function newRun(
  { flags, file, overrides, data, reducer }: Request,
  speed?: number,
): Promise<Run> {
  const [given, training] = [givenModel(file), overlaid(file.training, overrides)];
  // A wrong key shows before the data is read.
  splitTraining(training);
  const source = await modelToTune(flags);
  const wanted = {
    ...(source && { inputShape: source.config.inputShape, condition: source.config.condition }),
    ...((source?.numClasses === 0 || source?.config.textEncoder) && { numClasses: source.numClasses }),
    ...given,
  };
  const named = source?.config.textEncoder ?? given.textEncoder;
  // Faults of the data show before a download.
  const files = await openData(data, { ...wanted, textEncoder: named ?? flags.textEncoder });
  if (source?.config.condition?.image && given.condition === undefined) await expectWholeConditions(files);
  const encoder = source ? source.textEncoder : await newTextEncoder(flags.textEncoder, named);
  const dataset = await encoded(files, encoder, named as TextEncoderConfig | undefined);
  if (files.hasUnreadCaptions && !source)
    announce('The images have captions. To train on them, add --text-encoder google-t5/t5-small.');

  const lora = flags.loraRank !== undefined;
  const { model: config, trainer, run } = recipeFor(dataset, given, training, { from: source, lora, speed });
  const classNames = config.numClasses === dataset.numClasses ? dataset.classNames : undefined;
  const model = source
    ? await copyModel(source, config, classNames, { frozen: lora })
    : createModel(config, { seed: trainer.seed });
  if (flags.loraRank) adapt(model, { rank: flags.loraRank, seed: trainer.seed });
  if (encoder) model.useTextEncoder(encoder);
  (source ?? encoder)?.dispose();
  return {
    trainer: new DiffusionTrainer(model, { ...trainer, reducer }),
    isNew: true,
    ...parted(dataset, run.validationSize),
    data,
    from: flags.from,
    settings: run,
    minutes: run.minutes,
    givenModel: given,
  };
}

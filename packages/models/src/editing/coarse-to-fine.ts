import type { ConditionTensors } from '@langevin/backbones';
import { consuming } from '@langevin/backend';
import { fields, InputError, maskOf, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';
import { checkResultSize } from '../sampling/generate.js';
import { expectRoom } from '../sampling/memory.js';
import { type RunOptions, usualLabels } from '../sampling/sampling-run.js';
import { type ImageToImageOptions, imageToImageFields, renoiseAndSample } from './image-to-image.js';
import { stageProgress } from './stage-progress.js';

export interface CoarseToFineOptions extends ImageToImageOptions {
  /** How many images to draw. By default the most rows of `seed`, `labels`, `prompts` and `condition`, or 1. */
  nSamples?: number;
}

const schema = section({ ...imageToImageFields, nSamples: fields.count.optional() });

function checkOrder(models: readonly DiffusionModel[]): void {
  if (models.length < 2)
    throw new InputError('Coarse-to-fine generation needs two or more models, from small to large.');
  const shapes = models.map(({ config }) => config.inputShape);
  const grows = ([height, width, channels]: readonly number[], index: number): boolean =>
    channels !== undefined &&
    channels === shapes[0][2] &&
    (index === 0 || (height >= shapes[index - 1][0] && width >= shapes[index - 1][1]));
  if (!shapes.every(grows)) {
    throw new InputError(
      `The models must go from small to large images with the same channels, but are ${shapes.map((shape) => shape.join('×')).join(', ')}.`,
    );
  }
  const conditional = models.filter(({ numClasses }) => numClasses > 0);
  const names = new Set(
    conditional.flatMap(({ classNames }) => (classNames ? JSON.stringify(classNames) : [])),
  );
  if (names.size > 1)
    throw new InputError(`The models must have the same classes, but have ${[...names].join(' and ')}.`);
  if (new Set(conditional.map(({ numClasses }) => numClasses)).size > 1) {
    throw new InputError(
      `The models must have the same classes, but have ${models.map(({ numClasses }) => numClasses).join(', ')}.`,
    );
  }
}

/** The names under which a later model gets the result so far: its only picture, or those that the call leaves out. */
function fedPictures({ conditions }: DiffusionModel, given: ConditionTensors): string[] {
  const names = Object.keys(conditions.pictures);
  return names.length === 1 ? names : names.filter((name) => !given[name]);
}

/** Those of the call's tensors that a model takes. */
function sharedWith(
  model: DiffusionModel,
  given: ConditionTensors,
  fed: readonly string[],
): ConditionTensors {
  const own = Object.keys(model.conditionShapes ?? {}).filter((name) => !fed.includes(name));
  const names = [...own, ...own.map(maskOf)];
  return Object.fromEntries(Object.entries(given).filter(([name]) => names.includes(name)));
}

/**
 * Samples from the first model, then enlarges and refines with each later one, by `strength`. A later model that
 * takes a picture as a condition gets the result so far.
 */
export async function coarseToFine(
  models: readonly DiffusionModel[],
  options: CoarseToFineOptions = {},
): Promise<tf.Tensor> {
  const { strength, nSamples, onProgress, onBatch, ...rest } = parseOptions(schema, options);
  const { labels, condition = {}, guidance, prompts, negativePrompts, ...shared } = rest;
  checkOrder(models);
  const fed = models.map((model, stage) => (stage === 0 ? [] : fedPictures(model, condition)));
  const tensors = models.map((model, stage) => sharedWith(model, condition, fed[stage]));
  const unused = Object.keys(condition).find((name) => !tensors.some((taken) => name in taken));
  if (unused) throw new InputError(`condition.${unused} was given, but no model takes it.`);
  const last = models.length - 1;
  checkResultSize(nSamples ?? 1, models[last].config.inputShape, 'Draw fewer, with several seeds.');
  for (const model of models.slice(1))
    expectRoom({
      model,
      shape: model.config.inputShape,
      count: 1,
      options: { encodes: true },
      results: [0, 0],
    });
  // Where no model takes prompts, the first refuses them.
  const hasReader = models.some(({ takesPrompts }) => takesPrompts);
  const optionsOf = (stage: number): RunOptions => ({
    ...shared,
    ...((models[stage].takesPrompts || !hasReader) && { prompts, negativePrompts }),
    onProgress: stageProgress(onProgress, stage, models.length),
    onBatch: stage === last ? onBatch : undefined,
  });
  const [first] = models;
  const usual = usualLabels(first);
  const classes = labels ?? (Array.isArray(usual) ? usual : undefined);
  let images = await first.generate({
    ...optionsOf(0),
    labels,
    condition: tensors[0],
    guidance,
    nSamples,
    shape: first.config.inputShape,
  });
  for (let stage = 1; stage <= last; stage++) {
    const model = models[stage];
    const [height, width] = model.config.inputShape;
    const enlarged = await consuming(images, (small) =>
      tf.image.resizeBilinear(small as tf.Tensor4D, [height, width], false, true),
    );
    const own = {
      ...optionsOf(stage),
      ...(model.numClasses > 0 && { labels: classes }),
      ...((model.numClasses > 0 || !model.conditions.isEmpty) && { guidance }),
      condition: { ...tensors[stage], ...Object.fromEntries(fed[stage].map((name) => [name, enlarged])) },
      strength,
    };
    images = await consuming(enlarged, () =>
      renoiseAndSample(model, enlarged, own, { stream: `refinement ${stage - 1}` }),
    );
  }
  return images;
}

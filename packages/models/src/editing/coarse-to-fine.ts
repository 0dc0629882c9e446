import type { ConditionTensors } from '@langevin/backbones';
import { consuming } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';
import { checkResultSize } from '../sampling/generate.js';
import { runFields } from '../sampling/sampling-run.js';
import { type ImageToImageOptions, renoiseAndSample, strengthField } from './image-to-image.js';
import { stageProgress } from './stage-progress.js';

export interface CoarseToFineOptions extends ImageToImageOptions {
  /** How many images to draw. By default the most rows of `seed`, `labels`, `prompts` and `condition`, or 1. */
  nSamples?: number;
}

const schema = section({ ...runFields, strength: strengthField, nSamples: fields.count.optional() });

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

/** The tensors that `model` takes. */
function sharedWith({ config }: DiffusionModel, tensors: ConditionTensors = {}): ConditionTensors {
  return Object.fromEntries(
    Object.entries(tensors).filter(
      ([name]) => (name === 'mask' ? 'sequence' : name) in (config.condition ?? {}),
    ),
  );
}

/**
 * Samples from the first model, then enlarges and refines with each later one, by `strength`. A later model that
 * takes an image as its condition gets the result so far.
 */
export async function coarseToFine(
  models: readonly DiffusionModel[],
  options: CoarseToFineOptions = {},
): Promise<tf.Tensor> {
  const {
    strength,
    nSamples,
    onProgress,
    onBatch,
    labels,
    condition,
    guidance,
    prompts,
    negativePrompts,
    ...shared
  } = parseOptions(schema, options);
  checkOrder(models);
  const unused = Object.keys(condition ?? {}).find(
    (name) =>
      !models.some(
        (model, index) => name in sharedWith(model, condition) && (index === 0 || name !== 'image'),
      ),
  );
  if (unused) throw new InputError(`condition.${unused} was given, but no model takes it.`);
  checkResultSize(
    nSamples ?? 1,
    models[models.length - 1].config.inputShape,
    'Draw fewer, with several seeds.',
  );
  const [first, ...finer] = models;
  // Where no model takes them, the first refuses them.
  const readers = models.filter(({ config }) => config.textEncoder);
  const promptsFor = (model: DiffusionModel): object | false =>
    (readers.length === 0 || readers.includes(model)) && { prompts, negativePrompts };
  const classes =
    labels ??
    (first.numClasses > 0 && !(first.config.condition && first.nullLabel)
      ? [...Array(first.numClasses).keys()]
      : undefined);
  let images = await first.generate({
    ...shared,
    ...promptsFor(first),
    labels,
    condition: sharedWith(first, condition),
    guidance,
    nSamples,
    onProgress: stageProgress(onProgress, 0, models.length),
  });
  for (const [index, model] of finer.entries()) {
    const [height, width] = model.config.inputShape;
    const enlarged = await consuming(images, (small) =>
      tf.image.resizeBilinear(small as tf.Tensor4D, [height, width], false, true),
    );
    const conditioning = {
      ...promptsFor(model),
      ...(model.numClasses > 0 && { labels: classes, guidance }),
      ...(model.config.condition && {
        guidance,
        condition: sharedWith(model, { ...condition, image: enlarged }),
      }),
    };
    images = await consuming(enlarged, () =>
      renoiseAndSample(
        model,
        enlarged,
        {
          ...shared,
          ...conditioning,
          strength,
          onBatch: index === finer.length - 1 ? onBatch : undefined,
          onProgress: stageProgress(onProgress, index + 1, models.length),
        },
        { stream: `refinement ${index}` },
      ),
    );
  }
  return images;
}

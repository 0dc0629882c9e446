import { expectShape } from '@langevin/backend';
import { InputError } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';
import { type RunOptions, SamplingRun } from '../sampling-run.js';

export function expectImages(model: DiffusionModel, images: Tensor): void {
  const { inputShape } = model.config;
  expectShape('The images', images, [
    null,
    ...inputShape.slice(1).map(() => null),
    inputShape[inputShape.length - 1],
  ]);
}

/** A run over given images. Their classes are not known, so without labels it uses the null class, unguided. */
export function editingRun(model: DiffusionModel, images: Tensor, options: RunOptions): SamplingRun {
  expectImages(model, images);
  if (options.labels !== undefined || model.numClasses === 0)
    return new SamplingRun(model, images.shape[0], options);
  if (model.nullLabel === undefined || (typeof options.guidance === 'number' && options.guidance > 1)) {
    throw new InputError(
      `${model.nullLabel === undefined ? 'A model with no null class' : 'Guidance'} needs the class of each image.`,
    );
  }
  return new SamplingRun(model, images.shape[0], {
    ...options,
    labels: model.nullLabel,
    guidance: options.guidance ?? 1,
  });
}

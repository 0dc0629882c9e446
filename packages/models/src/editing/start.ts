import { InputError } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import { expectBatch } from '../expect-batch.js';
import type { DiffusionModel } from '../model.js';
import { scaleFromNullClass } from '../sampling/run-guidance.js';
import { type Edit, type RunOptions, SamplingRun } from '../sampling/sampling-run.js';

export function expectImages(model: DiffusionModel, images: Tensor): void {
  expectBatch('The images', images, model.config.inputShape);
}

function needsLabels({ nullLabel }: DiffusionModel, { guidance }: RunOptions): boolean {
  if (typeof guidance === 'object' && guidance.needsLabels) return true;
  return scaleFromNullClass(guidance, nullLabel) > 1;
}

/** A run over given images. Their classes are not known, so without labels it uses the null class, unguided. */
export function editingRun(model: DiffusionModel, images: Tensor, given: RunOptions & Edit): SamplingRun {
  expectImages(model, images);
  const options = { ...given, encodes: true, shape: images.shape.slice(1) };
  const { numClasses, nullLabel, conditions } = model;
  const hasConditionToGuide = !conditions.isEmpty && nullLabel !== undefined;
  // What a seed would draw is not known of them either, so it leaves guidance nothing to move toward.
  if (numClasses === 0 && conditions.isEmpty && conditions.takes('seed'))
    return new SamplingRun(model, images.shape[0], { ...options, guidance: options.guidance ?? 1 });
  if (options.labels !== undefined || numClasses === 0 || hasConditionToGuide)
    return new SamplingRun(model, images.shape[0], options);
  if (nullLabel === undefined || needsLabels(model, options))
    throw new InputError(
      `${nullLabel === undefined ? 'A model with no null class' : 'Guidance'} needs the class of each image.`,
    );
  const unguided = { ...options, labels: nullLabel, guidance: options.guidance ?? 1 };
  return new SamplingRun(model, images.shape[0], unguided);
}

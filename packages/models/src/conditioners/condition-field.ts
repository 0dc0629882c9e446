import type { ConditionTensors } from '@langevin/backbones';
import { InputError, section } from '@langevin/config';
import { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { allFinite } from '../finite.js';

const tensor = z.custom<Tensor>((value) => value instanceof Tensor, 'expected a tensor.').optional();

export const conditionField = z
  .custom((value) => !(value instanceof Tensor), 'name its kind, as in { image: tensor }.')
  .pipe(section({ image: tensor, vector: tensor, sequence: tensor, mask: tensor }))
  .optional();

export async function expectFiniteCondition(tensors: ConditionTensors = {}): Promise<void> {
  for (const [name, each] of Object.entries(tensors)) {
    if (each && !allFinite(await each.data<'float32'>()))
      throw new InputError(`condition.${name} is not all finite.`);
  }
}

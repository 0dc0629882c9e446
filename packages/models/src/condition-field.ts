import { section } from '@langevin/config';
import { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';

const tensor = z.custom<Tensor>((value) => value instanceof Tensor, 'expected a tensor.').optional();

export const conditionField = section({
  image: tensor,
  vector: tensor,
  sequence: tensor,
  mask: tensor,
}).optional();

import * as z from '@langevin/config/internal/zod';
import { Tensor } from '@tensorflow/tfjs-core';

const tensor = z.custom<Tensor>((value) => value instanceof Tensor, 'expected a tensor.').optional();

/** A call's option `condition`. The model checks the names. */
export const conditionField = z
  .custom((value) => !(value instanceof Tensor), 'name its kind, as in { image: tensor }.')
  .pipe(z.record(z.string(), tensor))
  .optional();

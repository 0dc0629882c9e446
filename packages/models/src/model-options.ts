import { fields, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { WeightSource } from './weights/module.js';

export interface ModelOptions {
  /** Fixes the starting weights. By default 0. */
  seed?: number;
  /** One for each class. Training takes them from the data. */
  classNames?: readonly string[];
  /** Values in place of random starting weights. */
  weights?: WeightSource;
}

export const modelOptionsSchema = section({
  seed: fields.seed.default(0),
  classNames: z.array(z.string()).optional(),
  weights: fields.callback<WeightSource>(),
});

import * as z from 'zod';
import { backboneField, checkClasses, checkDiscrete, commonFields, discreteFields } from './model.js';
import { type Frozen, section } from './parse.js';

export const ddpmSchema = section({
  type: z.literal('ddpm').default('ddpm'),
  ...commonFields,
  ...discreteFields,
  backbone: backboneField,
})
  .superRefine(checkClasses)
  .superRefine(checkDiscrete);

export type DDPMOptions = z.input<typeof ddpmSchema>;
export type DDPMConfig = Frozen<z.output<typeof ddpmSchema>>;

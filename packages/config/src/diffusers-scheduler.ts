import * as z from 'zod';
import { type Frozen, section } from './parse.js';

/** What a diffusers scheduler config says of sampling. A key left out takes the default of each sampler's class. */
export const diffusersSchedulerSchema = section({
  /** The saved class, where no sampler matches it. The model's default sampler is then the nearest. */
  unsupportedClass: z.string().optional(),
  timestepSpacing: z.enum(['leading', 'linspace', 'trailing']).optional(),
  stepsOffset: z.int().min(0).default(0),
  setAlphaToOne: z.boolean().default(true),
  clipSample: z.boolean().optional(),
  clipSampleRange: z.number().positive().default(1),
  threshold: section({ quantile: z.number().gt(0).max(1), maxValue: z.number().min(1) }).optional(),
  varianceType: z.enum(['fixed_small', 'fixed_large', 'learned_range']).default('fixed_small'),
  useKarrasSigmas: z.boolean().default(false),
  finalSigmasType: z.enum(['zero', 'sigma_min']).default('zero'),
  lowerOrderFinal: z.boolean().default(true),
  eulerAtFinal: z.boolean().default(false),
  skipPrkSteps: z.boolean().optional(),
  originalInferenceSteps: z.int().min(1).optional(),
  timestepScaling: z.number().positive().optional(),
});

export type DiffusersScheduler = Frozen<z.output<typeof diffusersSchedulerSchema>>;

import * as fields from './fields.js';
import * as z from './zod.js';

/** The most values that one sample may hold. */
export const MAX_SAMPLE_VALUES = 2 ** 26;

export const inputShapeSchema = z
  .array(fields.count)
  .readonly()
  .superRefine((shape, context) => {
    const fail = (message: string): void => context.addIssue({ code: 'custom', message });
    if (shape.length < 1 || shape.length > 3) {
      fail(
        'expected [height, width, channels], [length, channels] for sequences, or [features] for plain vectors.',
      );
    } else if (shape.length === 3 && shape[0] <= 4 && shape[1] > 4 && shape[2] > 4) {
      fail(`looks channels-first, but channels come last. Use [${shape[1]}, ${shape[2]}, ${shape[0]}].`);
    } else if (shape.reduce((size, axis) => size * axis) > MAX_SAMPLE_VALUES) {
      fail(`a sample may hold at most ${MAX_SAMPLE_VALUES} values.`);
    }
  });

/** Without `strictNullChecks`, zod's own type for a readonly list makes its key optional. */
export const inputShapeField: z.ZodType<readonly number[], readonly number[]> = inputShapeSchema.describe(
  '[height, width, channels], [length, channels] for sequences, or [features] for plain vectors.',
);

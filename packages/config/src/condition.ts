import * as z from 'zod';
import * as fields from './fields.js';
import { type Frozen, section } from './parse.js';

const width = fields.count.max(2 ** 16);

export const conditionSchema = section({
  image: z
    .array(width)
    .length(3, 'expected [height, width, channels].')
    .readonly()
    .optional()
    .describe('The [height, width, channels] of an image that is resized and joined to the input.'),
  vector: width.optional().describe("The length of a vector that is added to the timestep's embedding."),
  sequence: width.optional().describe('The width of a token of a sequence, for cross-attention.'),
}).refine(
  ({ image, vector, sequence }) => image ?? vector ?? sequence,
  'needs an image, a vector or a sequence.',
);

/** What a model is told of each sample besides its class. */
export type ConditionConfig = Frozen<z.output<typeof conditionSchema>>;

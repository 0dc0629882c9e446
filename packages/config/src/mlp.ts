import * as z from 'zod';
import * as fields from './fields.js';
import { section } from './parse.js';
import { activationSchema, widthsSchema } from './unet.js';

export const mlpSchema = section({
  type: z.literal('mlp').default('mlp'),
  name: fields.name,
  hiddenDims: widthsSchema.default([128, 128, 128]).describe('The width of each hidden layer.'),
  activation: activationSchema,
  timeEmbeddingDim: fields.count.default(64),
  dropout: fields.rate.default(0),
});

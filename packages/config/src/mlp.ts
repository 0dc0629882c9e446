import * as fields from './fields.js';
import { section } from './parse.js';
import { activationSchema, widthsSchema } from './unet.js';
import * as z from './zod.js';

export const mlpSchema = section({
  type: z.literal('mlp').default('mlp').describe('A multilayer perceptron.'),
  name: fields.name,
  hiddenDims: widthsSchema.default([128, 128, 128]).describe('The width of each hidden layer.'),
  activation: activationSchema.describe('The activation of the hidden layers.'),
  timeEmbeddingDim: fields.count.default(64).describe('The width of the timestep embedding.'),
  dropout: fields.rate.default(0).describe('The dropout rate of the hidden layers.'),
});

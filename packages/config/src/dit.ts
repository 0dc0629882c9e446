import * as fields from './fields.js';
import { type Frozen, refuse, section } from './parse.js';
import * as z from './zod.js';

/** One square matrix of this width already has as many parameters as a network may. */
const MAX_HIDDEN_SIZE = 2 ** 15;

export const transformerFields = {
  patchSize: fields.count
    .default(4)
    .describe('The side of a patch. It must divide the height and the width.'),
  hiddenSize: fields.count.max(MAX_HIDDEN_SIZE).default(192).describe('The width of a token.'),
  depth: fields.count.max(256).default(6).describe('The number of blocks.'),
  numHeads: fields.count.optional().describe('By default heads of about 32 channels.'),
  mlpRatio: z.number().positive().default(4).describe("The width of each block's MLP over `hiddenSize`."),
  dropout: fields.rate.default(0).describe('The dropout rate of the blocks.'),
  mlpNormEpsilon: z.number().positive().default(1e-5).describe('The epsilon of the norm before each MLP.'),
};

export function withHeads<Config extends { hiddenSize: number; numHeads?: number }>(
  config: Config,
): Config & { numHeads: number } {
  let usual = Math.max(1, Math.floor(config.hiddenSize / 32));
  while (config.hiddenSize % usual !== 0) usual--;
  return { ...config, numHeads: config.numHeads ?? usual };
}

function checkTransformer(
  { hiddenSize, numHeads }: { hiddenSize: number; numHeads: number },
  context: z.RefinementCtx,
): void {
  if (hiddenSize % 4 !== 0) refuse(context, 'hiddenSize', 'must be a multiple of 4, for the position table.');
  if (hiddenSize % numHeads !== 0) refuse(context, 'numHeads', `must divide hiddenSize, ${hiddenSize}.`);
}

export const ditBackboneSchema = section({
  type: z.literal('dit').default('dit').describe('A diffusion transformer.'),
  name: fields.name,
  ...transformerFields,
})
  .transform(withHeads)
  .superRefine(checkTransformer);

export type DiTBackboneConfig = Frozen<z.output<typeof ditBackboneSchema>>;

import * as fields from './fields.js';
import { section } from './parse.js';
import { textEncoderSchema } from './text-encoder.js';
import * as z from './zod.js';

/**
 * The size of each named tensor that goes with a sample: [height, width, channels] for an image, [tokens, width] for a
 * sequence, and [length] for a vector. A number is the length of a vector, or under `sequence` the width of a token.
 */
export interface ConditionConfig {
  readonly image?: readonly number[];
  readonly vector?: number;
  readonly sequence?: number;
  readonly [name: string]: number | readonly number[] | undefined;
}

type Shapes = Readonly<Record<string, readonly number[]>>;

/** The name of the tensor that tells the tokens of the sequence `name` from its padding. */
export const maskOf = (name: string): string => (name === 'sequence' ? 'mask' : `${name}Mask`);

/** The shape of one sample's tensor, by name. A sequence may have any number of tokens. */
export function rowShapesOf(condition: ConditionConfig = {}): Shapes {
  return Object.fromEntries(
    Object.entries(condition).flatMap(([name, size]) => {
      if (size === undefined) return [];
      return [[name, typeof size !== 'number' ? size : name === 'sequence' ? [1, size] : [size]]];
    }),
  );
}

/** The way back from `rowShapesOf`. It leaves out the masks of sequences. */
export function conditionShapesOf(shapes: Shapes): ConditionConfig {
  const masks = Object.keys(shapes).flatMap((name) => (shapes[name].length === 2 ? maskOf(name) : []));
  const isNumber = (name: string): boolean => ['vector', 'sequence'][shapes[name].length - 1] === name;
  return Object.fromEntries(
    Object.entries(shapes)
      .filter(([name]) => !masks.includes(name))
      .map(([name, shape]) => [name, isNumber(name) ? shape.at(-1) : shape]),
  );
}

const size = fields.count.max(2 ** 16);
const imageShape = z.array(size).length(3, 'expected [height, width, channels].').readonly();

/** A model's short key `condition`. */
export const conditionSchema = z
  .object({
    image: imageShape.optional().describe('The [height, width, channels] of an image.'),
    vector: size.optional().describe('The length of a vector.'),
    sequence: size.optional().describe('The width of a token of a sequence.'),
  })
  .catchall(z.union([size, z.array(size).min(1).max(3).readonly()], 'expected a shape.').optional())
  .refine((sizes) => Object.values(sizes).some(Boolean), 'needs an image, a vector or a sequence.');

/** The keys of each built-in conditioner, beside its `type`. */
export const conditionSchemas = {
  image: section({
    shape: imageShape.describe('[height, width, channels]. An image of another size is resized.'),
    as: z
      .enum(['channels', 'tokens', 'vector'])
      .optional()
      .describe(
        'How the network gets it. By default as channels where the model draws images, as tokens where it draws sequences, and as a vector where it draws vectors.',
      ),
    patchSize: size.optional().describe('For `tokens`: the side of the patch that makes one. By default 4.'),
  }),
  vector: section({ length: size.describe('The number of values.') }),
  sequence: section({ width: size.describe('The width of a token.') }),
  text: section({
    width: size.describe("The width of the encoder's tokens."),
    encoder: textEncoderSchema.describe('The frozen encoder of the prompts, as its own `config` gives it.'),
    pooled: z
      .string()
      .optional()
      .describe("The `pooled` condition that gets the encoder's summary of the prompt."),
    zeroNegative: z
      .boolean()
      .optional()
      .describe('Without a negative prompt, guidance moves away from zeros.'),
  }),
  pooled: section({ length: size.describe('The number of values.') }),
  size: section({ width: size.describe("The width of each number's sinusoidal embedding.") }),
  class: section({ numClasses: size.describe('The classes run from 0 to this less 1.') }),
  guidance: section({ width: size.describe('The width of the sinusoidal embedding of the scale.') }),
  mask: section({}),
  references: section({
    maxPixels: fields.count.default(2 ** 20).describe('A larger picture is shrunk to this many pixels.'),
  }),
  code: section({
    length: size.describe('The number of values.'),
    components: size.describe('The Gaussians of the mixture that sampling draws them from.'),
    features: size.describe('The number of pretrained features that a code sums up.'),
    spread: z
      .number()
      .min(0)
      .default(1)
      .describe('Scales the deviation of each Gaussian. Below 1, codes are more typical.'),
  }),
};

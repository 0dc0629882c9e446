// The backbones of FLUX.2 and Z-Image, which tell positions by turning queries and keys.

import { transformerFields, withHeads } from './dit.js';
import * as fields from './fields.js';
import { type Frozen, refuse, section } from './parse.js';
import * as z from './zod.js';

const depth = fields.count.max(256);
const positive = z.number().positive();

const sharedFields = {
  name: fields.name,
  patchSize: fields.count.default(2).describe('The side of a patch.'),
  hiddenSize: transformerFields.hiddenSize,
  numHeads: transformerFields.numHeads,
  rotaryWidths: z
    .array(fields.count.multipleOf(2))
    .readonly()
    .optional()
    .describe("A head's channels for each axis of position. By default rows and columns get 3/8 each."),
  rotaryTheta: positive.default(100).describe('The base of the rotary frequencies.'),
  normEpsilon: positive.default(1e-6).describe('The epsilon of the norms.'),
};

type Sizes = { hiddenSize: number; numHeads?: number; rotaryWidths?: readonly number[] };

/** Rows and columns are the second and the third of the `axes`. */
const withRotaryWidths =
  (axes: number) =>
  <Config extends Sizes>(given: Config, context: z.RefinementCtx): Config & Required<Sizes> => {
    const config = withHeads(given);
    const width = config.hiddenSize / config.numHeads;
    const side = 2 * Math.floor((3 * width) / 16);
    const rest = width - 2 * side;
    const { rotaryWidths = axes === 3 ? [rest, side, side] : [2, side, side, rest - 2] } = config;
    if (width % 2 !== 0 || width < 2 * axes)
      refuse(context, 'numHeads', `must cut hiddenSize into heads of an even width, ${2 * axes} or more.`);
    else if (rotaryWidths.length !== axes || rotaryWidths.reduce((sum, each) => sum + each) !== width)
      refuse(context, 'rotaryWidths', `needs ${axes} numbers that add up to a head's width, ${width}.`);
    return { ...config, rotaryWidths };
  };

export const flux2Schema = section({
  type: z.literal('flux2').default('flux2').describe('The transformer of FLUX.2.'),
  ...sharedFields,
  depth: depth.default(2).describe('Blocks in which the text and the picture have weights of their own.'),
  singleDepth: depth.default(4).describe('Blocks after those, in which they share weights.'),
  mlpRatio: positive.default(3).describe('The width of an MLP over `hiddenSize`.'),
}).transform(withRotaryWidths(4));

export const zImageSchema = section({
  type: z.literal('z-image').default('z-image').describe('The transformer of Z-Image.'),
  ...sharedFields,
  refinerDepth: depth.default(1).describe('Blocks for the text alone, and as many for the picture alone.'),
  depth: depth.default(4).describe('Blocks after those, for both.'),
}).transform(withRotaryWidths(3));

export type Flux2Config = Frozen<z.output<typeof flux2Schema>>;
export type ZImageConfig = Frozen<z.output<typeof zImageSchema>>;

import * as fields from './fields.js';
import { inputShapeField } from './input-shape.js';
import { type Frozen, refuse, section } from './parse.js';
import { activationSchema, checkNormGroups, defaultNormGroups, widthsSchema } from './unet.js';
import * as z from './zod.js';

const sameShape = z
  .array(fields.count)
  .readonly()
  .optional()
  .describe("If given, it must agree with the model's `inputShape`.");

type Counts = z.ZodType<readonly number[], readonly number[]>;

function blockCounts(least: number): z.ZodObject<{ encoder: Counts; decoder: Counts }> {
  const counts = z.array(z.int().min(least).max(64)).readonly();
  return section({
    encoder: counts.describe('Blocks at each level of the encoder.'),
    decoder: counts.describe('Blocks at each level of the decoder.'),
  });
}

const encoderSchema = section({
  name: fields.name,
  inputShape: sameShape,
  hiddenDims: widthsSchema
    .default([16, 32])
    .describe('The width of each level. Each level after the first halves the image.'),
  latentDim: fields.count.optional().describe('The number of latent channels, by default 4.'),
  numResBlocks: fields.count
    .max(64)
    .default(1)
    .describe('Residual blocks per level. The decoder has one more.'),
  activation: activationSchema.describe('The activation of the residual blocks.'),
  normGroups: fields.count.optional().describe('Groups of each norm, in the decoder too.'),
  midAttention: z.boolean().default(true).describe('Whether the middle blocks have attention.'),
  latentConv: z.boolean().default(true).describe('Whether a 1×1 convolution ends the encoder.'),
  patchSize: fields.count
    .max(64)
    .optional()
    .describe("The side of a patch of latents. A picture's latent must be whole patches."),
  patchNormEpsilon: z
    .number()
    .min(0)
    .optional()
    .describe(
      'Standardises each patch by stored statistics, as FLUX.2 does, with this added to the variances.',
    ),
  tinyBlocks: blockCounts(1)
    .optional()
    .describe(
      "Makes both halves TAESD's, with these blocks at each level. It has one width, and no norms or attention.",
    ),
  plainBlocks: blockCounts(0)
    .optional()
    .describe(
      'Makes both halves plain residual networks, with these blocks at each level, and no norms or attention.',
    ),
});

const decoderSchema = section({
  name: fields.name,
  outputShape: sameShape,
  hiddenDims: widthsSchema
    .optional()
    .describe("From the latent to the image. By default the encoder's, reversed."),
  latentDim: fields.count.optional().describe("If given, it must agree with the encoder's."),
  latentConv: z.boolean().default(true).describe('Whether a 1×1 convolution starts the decoder.'),
});

export const autoencoderFields = {
  encoder: encoderSchema.prefault({}).describe('From images to latents.'),
  decoder: decoderSchema.prefault({}).describe('From latents to images.'),
  latentScaleFactor: z
    .number()
    .positive()
    .optional()
    .describe('Multiplies the latents. By default 1 over their measured standard deviation.'),
  latentShiftFactor: z.number().default(0).describe('Subtracted from the latents before they are scaled.'),
};

type Encoder = z.output<typeof encoderSchema>;
type Decoder = z.output<typeof decoderSchema>;

export interface Halves {
  encoder: Encoder & { latentDim: number; normGroups: number };
  decoder: Decoder & { latentDim: number; hiddenDims: readonly number[] };
}

function withHalves<Config extends { encoder: Encoder; decoder: Decoder }>(
  config: Config,
): Omit<Config, keyof Halves> & Halves {
  const { encoder, decoder } = config;
  const latentDim = encoder.latentDim ?? decoder.latentDim ?? 4;
  const hiddenDims = decoder.hiddenDims ?? encoder.hiddenDims.toReversed();
  const normGroups = encoder.normGroups ?? defaultNormGroups([...encoder.hiddenDims, ...hiddenDims]);
  return {
    ...config,
    encoder: { ...encoder, latentDim, normGroups },
    decoder: { ...decoder, hiddenDims, latentDim: decoder.latentDim ?? latentDim },
  };
}

function checkAutoencoder(
  { encoder, decoder, inputShape }: Halves & { inputShape: readonly number[] },
  context: z.RefinementCtx,
): void {
  const levels = encoder.hiddenDims.length;
  const factor = 2 ** (levels - 1);
  const restated = { 'encoder.inputShape': encoder.inputShape, 'decoder.outputShape': decoder.outputShape };
  for (const [key, shape] of Object.entries(restated))
    if (shape && String(shape) !== String(inputShape))
      refuse(
        context,
        key,
        `the model's inputShape is [${inputShape.join(', ')}]. Remove it, or make them agree.`,
      );
  if (decoder.latentDim !== encoder.latentDim)
    refuse(context, 'decoder.latentDim', `the encoder's is ${encoder.latentDim}.`);
  if (decoder.hiddenDims.length !== levels)
    refuse(context, 'decoder.hiddenDims', `needs as many levels as the encoder, ${levels}.`);
  const { tinyBlocks } = encoder;
  const isEven = new Set([...encoder.hiddenDims, ...decoder.hiddenDims]).size === 1;
  if (tinyBlocks && !(isEven && tinyBlocks.encoder.length === levels && tinyBlocks.decoder.length === levels))
    refuse(
      context,
      'encoder.tinyBlocks',
      `needs a count for each of the ${levels} levels, and one width in all.`,
    );
  const { plainBlocks } = encoder;
  if (plainBlocks && (tinyBlocks || Object.values(plainBlocks).some((counts) => counts.length !== levels)))
    refuse(
      context,
      'encoder.plainBlocks',
      `needs a count for each of the ${levels} levels, and no tinyBlocks.`,
    );
  checkNormGroups(
    { hiddenDims: [...encoder.hiddenDims, ...decoder.hiddenDims], normGroups: encoder.normGroups },
    context,
    'encoder.normGroups',
  );
  if (inputShape.length !== 3) refuse(context, 'inputShape', 'an autoencoder takes images.');
  else if (inputShape[0] % factor !== 0 || inputShape[1] % factor !== 0) {
    refuse(
      context,
      'inputShape',
      `the encoder's ${levels} levels need a height and width that are multiples of ${factor}.`,
    );
  }
}

/** The codec of a latent model, which takes its `inputShape` from the model. */
export const autoencoderCodecSchema = section({
  ...autoencoderFields,
  pretrained: z
    .literal('photos')
    .optional()
    .describe('Takes the autoencoder that `@langevin/photos` ships, and does not train it.'),
}).transform(withHalves);

export const autoencoderSchema = section({
  name: fields.name,
  inputShape: inputShapeField,
  ...autoencoderFields,
})
  .transform(withHalves)
  .superRefine(checkAutoencoder);

export type AutoencoderOptions = z.input<typeof autoencoderSchema>;
export type AutoencoderConfig = Frozen<z.output<typeof autoencoderSchema>>;

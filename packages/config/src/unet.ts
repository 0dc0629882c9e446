import * as fields from './fields.js';
import { type Frozen, refuse, section } from './parse.js';
import * as z from './zod.js';

const { count } = fields;

export const activationSchema = z.enum(['silu', 'gelu', 'relu']).default('silu');
export const widthsSchema = z.array(count).min(1).max(12).readonly();

/**
 * Up to 8 groups, or 32 in a wide network, that divide every width. A group keeps at least two channels:
 * a norm over one channel would erase the time embedding, which is a shift of each channel.
 */
export function defaultNormGroups(widths: readonly number[]): number {
  const narrowest = Math.min(...widths);
  let groups = Math.max(1, Math.floor(Math.min(narrowest / 2, Math.max(8, narrowest / 4), 32)));
  while (widths.some((width) => width % groups !== 0)) groups--;
  return groups;
}

export function checkNormGroups(
  { hiddenDims, normGroups }: { hiddenDims: readonly number[]; normGroups?: number },
  context: z.RefinementCtx,
  key = 'normGroups',
): void {
  if (normGroups && hiddenDims.some((width) => width % normGroups !== 0)) {
    refuse(context, key, `must divide every width in hiddenDims [${hiddenDims.join(', ')}].`);
  }
}

const levelNumbers = z.array(z.int().min(0)).readonly();
const depth = z.int().min(0).max(64);
const depthsByLevel = z.array(z.array(depth).readonly()).readonly();

export const unetSchema = section({
  type: z.literal('unet').default('unet').describe('A convolutional UNet.'),
  name: fields.name,
  hiddenDims: widthsSchema
    .default([32, 64, 64])
    .describe('The channels of each level. Each level halves the image.'),
  channelMult: z
    .array(z.number().positive())
    .readonly()
    .optional()
    .describe('The ratios of the widths. If given, it must agree with `hiddenDims`.'),
  numResBlocks: count.max(64).default(1).describe('Residual blocks per level. The up path has one more.'),
  attentionResolutions: z
    .array(count)
    .readonly()
    .default([])
    .describe('Each r adds attention to the level whose height is in (r/2, r].'),
  activation: activationSchema.describe('The activation of the residual blocks.'),
  dropout: fields.rate.default(0).describe('The dropout rate of the residual blocks.'),
  inChannels: count.optional().describe('If given, it must agree with the model.'),
  outChannels: count.optional().describe('If given, it must agree with the model.'),
  timeEmbeddingDim: count
    .optional()
    .describe('The width of the timestep embedding. By default four times the first level.'),
  normGroups: count
    .optional()
    .describe('Groups of each group norm. By default up to 8, or up to 32 in wide networks.'),
  attentionHeadDim: count
    .nullable()
    .optional()
    .describe('Channels per head, by default 8. `null` is one head.'),
  midAttention: z.boolean().default(true).describe('Whether the middle block has attention.'),
  patchSize: count
    .max(64)
    .optional()
    .describe(
      'Works on patches of this side in place of pixels, which is much faster. diffusers has no such UNet.',
    ),
  learnedPositions: z
    .boolean()
    .optional()
    .describe(
      'Adds a learned vector at each position, so the model draws one size only. diffusers has no such UNet.',
    ),
  pixelHeadDim: count
    .optional()
    .describe(
      'Ends with two layers of this many channels at each pixel, which sharpen what patches draw. diffusers has no such UNet.',
    ),
  pooledSequence: z
    .boolean()
    .optional()
    .describe("Also adds the mean of the condition's sequence to the timestep's embedding."),
  // The rest are for the networks that diffusers has published.
  attentionLevels: section({
    down: levelNumbers.describe(
      'In place of `attentionResolutions`: the levels of the down path that have attention, where 0 is the largest.',
    ),
    up: levelNumbers.describe('The same for the up path.'),
  })
    .optional()
    .describe('The levels that have attention.'),
  transformer: section({
    heads: z.array(count).readonly().describe('For each level.'),
    linearProjection: z.boolean().default(false).describe('Linear layers in place of 1×1 convolutions.'),
    depths: section({
      down: depthsByLevel.describe(
        'For each level from the largest, one for each residual block of the down path.',
      ),
      middle: depth.describe('For the middle block.'),
      up: depthsByLevel.describe('The same for the up path.'),
    })
      .optional()
      .describe('The number of transformer blocks in each attention, by default 1.'),
  })
    .optional()
    .describe(
      "Makes each attention a transformer block that reads the condition's sequence, as in Stable Diffusion.",
    ),
  alignedSequences: z
    .boolean()
    .optional()
    .describe('The sequences have the same tokens and are joined along their channels, as in SDXL.'),
  flagsDropped: z
    .boolean()
    .optional()
    .describe("`false` embeds the condition's vector without a flag that tells when it is dropped."),
  guidanceEmbeddingDim: count
    .optional()
    .describe('The network is told the scale of guidance, as a latent consistency model is.'),
  normEpsilon: z.number().positive().default(1e-5).describe('The epsilon of each group norm.'),
  centerInput: z.boolean().default(false).describe('Maps the input to 2x − 1 first.'),
  cosineFirst: z
    .boolean()
    .default(true)
    .describe("Whether the timestep embedding's cosines come before its sines."),
  frequencyShift: z
    .number()
    .default(0)
    .describe("Subtracted from the number of the timestep embedding's frequencies."),
  timeScaleShift: z
    .boolean()
    .default(false)
    .describe(
      "The timestep embedding scales and shifts each block's second norm (AdaGN), and is not added before it.",
    ),
  downsamplePadding: z
    .literal([0, 1])
    .default(1)
    .describe('1 pads every side, and 0 only the right and the bottom.'),
  residualDownsampling: z
    .boolean()
    .default(false)
    .describe('Levels with attention go down by a residual block.'),
  residualUpsampling: z.boolean().default(false).describe('Levels with attention go up by a residual block.'),
  midBlock: z.boolean().default(true).describe('Whether there is a middle block.'),
  midPruned: z.boolean().optional().describe('The middle block is one residual block and no more.'),
  midScaleFactor: z
    .number()
    .positive()
    .default(1)
    .describe('Divides the output of each part of the middle block.'),
  midAttentionGroups: count
    .nullable()
    .optional()
    .describe("Groups of the middle attention's norm. `null` is no norm."),
})
  .transform((config) => ({
    ...config,
    timeEmbeddingDim: config.timeEmbeddingDim ?? 4 * config.hiddenDims[0],
    normGroups: config.normGroups ?? defaultNormGroups(config.hiddenDims),
    attentionHeadDim:
      config.attentionHeadDim === undefined ? Math.min(8, ...config.hiddenDims) : config.attentionHeadDim,
  }))
  .superRefine((config, context) => {
    const { hiddenDims, channelMult } = config;
    checkNormGroups(config, context);
    const {
      attentionLevels: levels,
      attentionResolutions,
      midBlock,
      midAttention,
      midAttentionGroups,
    } = config;
    if (levels && attentionResolutions.length > 0)
      refuse(context, 'attentionResolutions', 'cannot be given beside attentionLevels.');
    if (levels && Math.max(...levels.down, ...levels.up) >= hiddenDims.length) {
      refuse(context, 'attentionLevels', `the levels run from 0 to ${hiddenDims.length - 1}.`);
    }
    const heads = config.transformer?.heads;
    if (
      heads &&
      (heads.length !== hiddenDims.length || heads.some((each, level) => each > hiddenDims[level]))
    )
      refuse(
        context,
        'transformer.heads',
        `needs a count for each of hiddenDims [${hiddenDims.join(', ')}], and none above its width.`,
      );
    for (const [way, blocks] of [
      ['down', config.numResBlocks],
      ['up', config.numResBlocks + 1],
    ] as const) {
      const depths = config.transformer?.depths?.[way];
      if (depths && (depths.length !== hiddenDims.length || depths.some(({ length }) => length !== blocks)))
        refuse(context, `transformer.depths.${way}`, `needs ${hiddenDims.length} lists of ${blocks}.`);
    }
    if (!midBlock && config.midPruned) refuse(context, 'midPruned', 'has no effect without a middle block.');
    if (!midBlock && config.midScaleFactor !== 1)
      refuse(context, 'midScaleFactor', 'has no effect without a middle block.');
    if (!(midBlock && midAttention) && midAttentionGroups !== undefined)
      refuse(context, 'midAttentionGroups', 'has no effect without middle attention.');
    if (!channelMult) return;
    const ratios = hiddenDims.map((width) => width / hiddenDims[0]);
    const agrees = (ratio: number, level: number): boolean =>
      Math.abs(channelMult[level] / channelMult[0] - ratio) < 1e-6;
    if (channelMult.length !== ratios.length || !ratios.every(agrees)) {
      refuse(
        context,
        'channelMult',
        `disagrees with hiddenDims [${hiddenDims.join(', ')}]. Use [${ratios.join(', ')}], or remove it.`,
      );
    }
  });

export type UNetOptions = z.input<typeof unetSchema>;
export type UNetConfig = Frozen<z.output<typeof unetSchema>>;

import * as z from 'zod';
import * as fields from './fields.js';
import { type Frozen, refuse, section } from './parse.js';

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

export const unetSchema = section({
  type: z.literal('unet').default('unet'),
  name: fields.name,
  hiddenDims: widthsSchema
    .default([32, 64, 64])
    .describe('The width of each level. Each level halves the image.'),
  channelMult: z
    .array(z.number().positive())
    .readonly()
    .optional()
    .describe('The ratios of the widths. If given, it must agree with `hiddenDims`.'),
  numResBlocks: count.max(64).default(1).describe('Residual blocks a level. The way up has one more.'),
  attentionResolutions: z
    .array(count)
    .readonly()
    .default([])
    .describe('Each r adds attention to the level whose height is in (r/2, r].'),
  activation: activationSchema.describe('The activation of the residual blocks.'),
  dropout: fields.rate.default(0).describe('The dropout rate of the residual blocks.'),
  inChannels: count.optional().describe('If given, it must agree with the model.'),
  outChannels: count.optional().describe('If given, it must agree with the model.'),
  timeEmbeddingDim: count.optional().describe('By default four times the first width.'),
  normGroups: count
    .optional()
    .describe('Groups of each norm. By default up to 8, or up to 32 in wide networks.'),
  attentionHeadDim: count
    .nullable()
    .optional()
    .describe('Channels a head, by default 8. `null` is one head.'),
  midAttention: z.boolean().default(true).describe('Whether the middle block has attention.'),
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

import * as fields from './fields.js';
import { type Frozen, section } from './parse.js';
import * as z from './zod.js';

export const textEncoderSchema = section({
  name: z.string().min(1).describe('The model id, URL or folder that the encoder is loaded from.'),
  subfolder: z.string().optional().describe('Where the encoder lies in a pipeline.'),
  revision: z.string().optional().describe('The commit, for a model id.'),
  fingerprint: z
    .string()
    .optional()
    .describe('Tells this encoder from any other. The model of a pipeline gets it when it is saved.'),
  tokenizerFingerprint: z
    .string()
    .optional()
    .describe('Tells its tokenizer from any other with the same vocabulary.'),
  weights: fields.precision.optional().describe('Its large linear layers are quantised to this as it loads.'),
  maxTokens: fields.count.describe('Longer prompts are cut, with a warning.'),
  attendsToPadding: z
    .boolean()
    .optional()
    .describe('The network reads `maxTokens` rows whatever the prompt, as in Stable Diffusion.'),
  hiddenStates: z
    .array(z.int())
    .min(1)
    .readonly()
    .optional()
    .describe('Joins the states after these layers, in place of the output. −1 is the last.'),
  chat: z
    .record(z.string(), z.union([z.boolean(), z.string(), z.number()]))
    .optional()
    .describe("Puts each prompt in the tokenizer's chat template, with these variables."),
});

/** The frozen encoder that turns a model's prompts into a sequence. */
export type TextEncoderConfig = Frozen<z.output<typeof textEncoderSchema>>;

import { fields } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { TextualInversion } from './text-encoder.js';

export interface PromptOptions {
  /** For a model with a text encoder. Sample i gets entry i mod k. */
  prompts?: string | readonly string[];
  /** What guidance moves away from, by default the empty prompt. Sample i gets entry i mod k. */
  negativePrompts?: string | readonly string[];
  /** Reads `(word:1.3)` as a weight, and prompts past the encoder's length. */
  weightedPrompts?: boolean;
  /** Which of CLIP's layers the model reads, from the end: 1 is the last, and 2 the one before. */
  clipSkip?: number;
  /** Words with vectors of their own, for the prompts to use. */
  textualInversions?: readonly TextualInversion[];
}

const texts = z
  .union([z.string(), z.array(z.string()).min(1)], 'expected a text or a list of texts.')
  .optional();
export const promptFields = {
  prompts: texts,
  negativePrompts: texts,
  weightedPrompts: z.boolean().optional(),
  clipSkip: fields.count.optional(),
  textualInversions: z
    .array(
      z.custom<TextualInversion>(
        (each) => Array.isArray((each as TextualInversion)?.vectors),
        'expected what loadTextualInversion gives.',
      ),
    )
    .optional(),
};

export const listOf = (prompts: PromptOptions['prompts']): string[] => [prompts ?? []].flat();

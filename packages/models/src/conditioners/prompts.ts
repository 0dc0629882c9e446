import * as z from 'zod';

export interface PromptOptions {
  /** For a model with a text encoder. Sample i gets entry i mod k. */
  prompts?: string | readonly string[];
  /** What guidance moves away from, by default the empty prompt. Sample i gets entry i mod k. */
  negativePrompts?: string | readonly string[];
}

const texts = z
  .union([z.string(), z.array(z.string()).min(1)], 'expected a text or a list of texts.')
  .optional();
export const promptFields = { prompts: texts, negativePrompts: texts };

export const listOf = (prompts: PromptOptions['prompts']): string[] => [prompts ?? []].flat();

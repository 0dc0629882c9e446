import * as z from 'zod';
import type { DenoisingModel } from '../denoising-model.js';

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

export const checkPrompts = (_model: DenoisingModel, _options: object): void => {};
export const withPrompts = (
  model: DenoisingModel,
  given: Parameters<DenoisingModel['conditions']['prepare']>[0],
  options: PromptOptions & { isGuided: boolean; signal?: AbortSignal },
): ReturnType<DenoisingModel['conditions']['prepare']> => model.conditions.prepare(given, options);

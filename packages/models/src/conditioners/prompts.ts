// From the prompts of a call to the tensors of its condition.
import { InputError, warn } from '@langevin/config';
import { Conditioning } from '@langevin/guidance';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { DenoisingModel } from '../denoising-model.js';
import { describeEncoder, type TextEncoder } from './text-encoder.js';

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

export function checkPrompts(
  { config }: DenoisingModel,
  { prompts, negativePrompts, condition }: PromptOptions & { condition?: { sequence?: unknown } },
): void {
  if (!config.textEncoder) {
    if ((prompts ?? negativePrompts) !== undefined)
      throw new InputError('The model takes no prompts, since it was trained without a text encoder.');
  } else if (prompts === undefined && !condition?.sequence)
    throw new InputError(
      'The model draws from text, so it needs prompts. On the command line, give --prompt.',
    );
  else if (prompts !== undefined && condition?.sequence)
    throw new InputError('Give either prompts or condition.sequence, not both.');
}

function encoderOf({ textEncoder, config }: DenoisingModel): TextEncoder {
  if (textEncoder) return textEncoder;
  throw new InputError(
    `The model needs its text encoder, ${config.textEncoder && describeEncoder(config.textEncoder)}. Call \`await loadTextEncoderFor(model)\`, from @langevin/text.`,
  );
}

/** How many rows the network gets for each of `texts`. */
function tokensFor(model: DenoisingModel, texts: readonly string[]): number {
  const { maxTokens = 1, attendsToPadding } = model.config.textEncoder ?? {};
  let longest = 1;
  for (const text of new Set(texts)) {
    const count = encoderOf(model).countTokens(text);
    longest = Math.max(longest, count);
    if (encoderOf(model).hasUnknownTokens?.(text))
      warn(
        `The text encoder does not know some characters of ${JSON.stringify(text.slice(0, 80))}, and cannot read them.`,
      );
    if (count > maxTokens)
      warn(
        `The prompt ${JSON.stringify(`${text.slice(0, 40)}…`)} has ${count} tokens, and the model reads only the first ${maxTokens}.`,
      );
  }
  return attendsToPadding ? maxTokens : Math.min(longest, maxTokens);
}

/**
 * `given` with its prompts, and if `isGuided` the same with its negative ones, unless guidance is to drop the condition.
 * The caller owns both.
 */
export async function withPrompts(
  model: DenoisingModel,
  given: Conditioning,
  options: PromptOptions & { isGuided: boolean; signal?: AbortSignal },
): Promise<{ positive: Conditioning; negative?: Conditioning }> {
  const { textEncoder, labelDropout } = model.config;
  const { isGuided, signal, negativePrompts = labelDropout === 0 ? '' : undefined } = options;
  const lists = [listOf(options.prompts), textEncoder && isGuided ? listOf(negativePrompts) : []];
  const all = lists.flat();
  const distinct = [...new Set(all)];
  const tokens = given.tensors.sequence?.shape[1] ?? (all.length > 0 ? tokensFor(model, all) : 0);
  const encoded = all.length > 0 ? await encoderOf(model).encode(distinct, { tokens, signal }) : undefined;
  const conditioned = (list: string[], labels: readonly number[] | undefined): Conditioning => {
    const tensors = tf.tidy(() => {
      const own: Record<string, tf.Tensor> = {};
      for (const [name, tensor] of Object.entries(given.tensors)) if (tensor) own[name] = tf.clone(tensor);
      if (!encoded) return own;
      const rowsOf = (tensor: tf.Tensor): tf.Tensor =>
        tf.concat(list.map((text) => tf.slice(tensor, distinct.indexOf(text), 1)));
      if (list.length > 0) own.sequence = rowsOf(encoded.sequence);
      // Both halves of a guided batch need a mask, or neither.
      if (list.length > 0 && !textEncoder?.attendsToPadding) own.mask = rowsOf(encoded.mask);
      else own.mask = tf.cast(own.mask ?? tf.fill([1, tokens], 1), 'float32');
      return own;
    });
    // A model that was trained with its condition dropped knows that, and not the empty prompt.
    const dropped = list.length > 0 ? list.map((text) => text === '' && labelDropout > 0) : given.dropped;
    return new Conditioning(labels, tensors, dropped);
  };
  try {
    return {
      positive: conditioned(lists[0], given.labels),
      negative: lists[1].length > 0 ? conditioned(lists[1], given.drop(model.nullLabel).labels) : undefined,
    };
  } finally {
    tf.dispose(encoded);
  }
}

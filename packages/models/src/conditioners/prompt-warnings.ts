// What an encoder will not read as the prompt's writer meant it.
import { type TextEncoderConfig, warn } from '@langevin/config';
import type { PromptOptions } from './prompts.js';
import type { TextEncoder } from './text-encoder.js';

/** As in "a (red:1.3) fox" or "((red))". */
const WEIGHTED = /:\s*-?\d*\.\d+\s*\)|\(\([^()]+\)\)/;
const DECIMAL_COMMA = /:\s*\d,\d+\s*\)/;
const LORA_TAG = /<lora:/i;

export const quoted = (text: string): string =>
  JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);

/** `counts` has the tokens of each text. */
export function warnOfPrompts(
  texts: readonly string[],
  counts: readonly number[],
  encoder: TextEncoder,
  { maxTokens, chat }: TextEncoderConfig,
  { weightedPrompts, textualInversions = [] }: PromptOptions,
): void {
  for (const { word } of textualInversions)
    if (!texts.some((text) => text.toLowerCase().includes(word.toLowerCase())))
      warn(`The textual inversion ${quoted(word)} has no effect, since no prompt has that word.`);
  const takesWeights = encoder.countWindows && !chat;
  for (const [index, text] of texts.entries()) {
    const say = (fault: string): void => warn(`The prompt ${quoted(text)} ${fault}`);
    if (LORA_TAG.test(text)) say('has a <lora:…> tag, which is read as plain text. Give the file as --lora.');
    if (weightedPrompts) {
      if (DECIMAL_COMMA.test(text))
        say('has a weight with a comma, which is read as plain text. Write it as 1.3.');
      continue;
    }
    if (counts[index] > maxTokens)
      say(
        `has ${counts[index]} tokens, and the model reads only the first ${maxTokens}.${takesWeights ? ' With --weighted-prompts it reads them all.' : ''}`,
      );
    if (WEIGHTED.test(text))
      say(
        `seems to have weights, which are read as plain text. ${takesWeights ? 'Give --weighted-prompts, or { weightedPrompts: true }.' : 'This model takes none, so say it in words.'}`,
      );
  }
}

export function warnOfUnknownTokens(texts: readonly string[], encoder: TextEncoder): void {
  for (const text of texts)
    if (encoder.hasUnknownTokens?.(text))
      warn(
        `The text encoder does not know some characters of ${JSON.stringify(text.slice(0, 80))}, and cannot read them.`,
      );
}

// From a text to the tokens that a network gets: in a chat's template, and with the vectors of textual inversions.
import { InputError, type TextEncoderConfig } from '@langevin/config';
import type { Inversions } from '@langevin/models';
import type { Token } from './hidden-states.js';
import type { TextTokenizer } from './tokenizer.js';

const IN_WORD = '[\\p{L}\\p{N}_]';

/** Finds `word` in any case, but not as a part of a longer word. */
function patternOf(word: string): string {
  const [starts, ends] = [`^${IN_WORD}`, `${IN_WORD}$`].map((edge) => new RegExp(edge, 'u').test(word));
  const escaped = word.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');
  return `${starts ? `(?<!${IN_WORD})` : ''}(${escaped})${ends ? `(?!${IN_WORD})` : ''}`;
}

export class PromptReader {
  /** The tokens before and after every text. */
  readonly frame: readonly [start: readonly number[], end: readonly number[]];
  /** The longest first, so that none hides another that starts with it. */
  readonly #words: readonly string[];

  /** `width` is that of the encoder's token table. */
  constructor(
    readonly tokenizer: TextTokenizer,
    width: number,
    private readonly chat: TextEncoderConfig['chat'],
    private readonly inversions: Inversions = new Map(),
  ) {
    if (chat && !tokenizer.decoder?.chat)
      throw new InputError(
        "The model puts its prompts in a chat template, but the tokenizer's folder has none.",
      );
    for (const [word, vectors] of inversions) {
      const other = vectors.find((vector) => vector.length !== width);
      if (other)
        throw new InputError(
          `The textual inversion ${JSON.stringify(word)} is for another model: its vectors have ${other.length} values, and the text encoder's ${width}.`,
        );
    }
    const empty = tokenizer.idsOf('');
    this.frame = tokenizer.decoder ? [empty, []] : [empty.slice(0, -1), empty.slice(-1)];
    this.#words = [...inversions.keys()].sort((a, b) => b.length - a.length);
  }

  /** Without the frame. */
  bodyOf(text: string): Token[] {
    const [start, end] = this.frame;
    const plain = (part: string): number[] =>
      this.tokenizer.idsOf(part).slice(start.length, -end.length || undefined);
    if (this.#words.length === 0) return plain(text);
    // Splitting gives a text, then a place for each word of which one is filled, and so on.
    const period = this.#words.length + 1;
    return text
      .split(new RegExp(this.#words.map(patternOf).join('|'), 'iu'))
      .flatMap((part, index): Token[] => {
        if (!part) return [];
        return index % period === 0
          ? plain(part)
          : [...(this.inversions.get(this.#words[(index % period) - 1]) ?? [])];
      });
  }

  tokensOf(text: string): Token[] {
    const written = (this.chat && this.tokenizer.decoder?.chat?.(text, this.chat)) ?? text;
    return [...this.frame[0], ...this.bodyOf(written), ...this.frame[1]];
  }

  /** A cut text keeps its end token. */
  cut(tokens: Token[], length: number): Token[] {
    const [, end] = this.frame;
    return tokens.length > length ? [...tokens.slice(0, length - end.length), ...end] : tokens;
  }
}

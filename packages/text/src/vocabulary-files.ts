// Older folders have a vocabulary and no tokenizer.json. These give the tokenizer.json that transformers would write.
import type { Json } from '@langevin/hub';

/** The text of the special token with a name such as `pad_token`. */
export type SpecialTokens = (name: string) => string;

const linesOf = (text: string): string[] => text.replace(/\r?\n$/, '').split(/\r?\n/);

const between = (start: string, end: string): Json => ({
  type: 'BertProcessing',
  cls: [start],
  sep: [end],
});

/** From vocab.json and merges.txt. */
export function clipDefinition(vocab: Json, merges: string, special: SpecialTokens): Json {
  const words = String.raw`'s|'t|'re|'ve|'m|'ll|'d|\p{L}+|\p{N}|[^\s\p{L}\p{N}]+`;
  return {
    normalizer: {
      type: 'Sequence',
      normalizers: [
        { type: 'NFC' },
        { type: 'Replace', pattern: { Regex: String.raw`\s+` }, content: ' ' },
        { type: 'Lowercase' },
      ],
    },
    pre_tokenizer: {
      type: 'Sequence',
      pretokenizers: [
        { type: 'Split', pattern: { Regex: words }, behavior: 'Removed', invert: true },
        { type: 'ByteLevel', add_prefix_space: false },
      ],
    },
    model: {
      type: 'BPE',
      vocab,
      merges: linesOf(merges).filter((line) => line && !line.startsWith('#version')),
      end_of_word_suffix: '</w>',
      unk_token: special('unk_token'),
    },
    post_processor: between(special('bos_token'), special('eos_token')),
  };
}

/** From vocab.txt and tokenizer_config.json. */
export function bertDefinition(vocabulary: string, config: Json, special: SpecialTokens): Json {
  return {
    normalizer: {
      type: 'BertNormalizer',
      clean_text: true,
      handle_chinese_chars: config.tokenize_chinese_chars ?? true,
      strip_accents: config.strip_accents,
      lowercase: config.do_lower_case ?? true,
    },
    pre_tokenizer: { type: 'BertPreTokenizer' },
    model: {
      type: 'WordPiece',
      vocab: Object.fromEntries(linesOf(vocabulary).map((token, id) => [token, id])),
      continuing_subword_prefix: '##',
      unk_token: special('unk_token'),
    },
    post_processor: between(special('cls_token'), special('sep_token')),
  };
}
